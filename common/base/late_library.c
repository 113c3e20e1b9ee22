#include "common/base/late_library.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <string.h>

status late_library_load(void *functions, const char *const *names, const char *file,
                         const char *package, struct error *error)
{
    void *library = dlopen(file, RTLD_NOW);
    bool loaded = library != NULL;
    for (size_t i = 0; loaded && names[i]; i++) {
        void *function = dlsym(library, names[i]);
        memcpy((char *)functions + i * sizeof function, &function, sizeof function);
        loaded = function != NULL;
    }
    return loaded ? OK : FAIL(error, ERR_UNAVAILABLE, "%s; install %s", dlerror(), package);
}
