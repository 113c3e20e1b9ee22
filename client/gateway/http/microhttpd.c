#include "client/gateway/http/microhttpd.h"

#include <dlfcn.h>
#include <stdbool.h>

#define LIBRARY "libmicrohttpd.so.12"
#define LOAD(name) loaded = loaded && (*(void **)&mhd.name = dlsym(library, "MHD_" #name));

struct microhttpd mhd;

status microhttpd_load(struct error *error)
{
    void *library = dlopen(LIBRARY, RTLD_NOW);
    bool loaded = library != NULL;
    MICROHTTPD_FUNCTIONS(LOAD)
    return loaded ? OK : FAIL(error, ERR_UNAVAILABLE, "%s; install libmicrohttpd", dlerror());
}
