#include "client/lib/home/home.h"

#include <stdio.h>
#include <stdlib.h>

#include <sodium.h>

#include "common/base/bytes.h"

void home_init(struct home *home, const char *path, struct observer *observer)
{
    const char *const choices[][2] = {{path, ""},
                                      {getenv("ISMR_HOME"), ""},
                                      {getenv("XDG_DATA_HOME"), "/ismr"},
                                      {getenv("HOME"), "/.local/share/ismr"}};
    *home = (struct home){.observer = observer};
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        if (choices[i][0] && choices[i][0][0]) {
            snprintf(home->path, PATH_MAX, "%s%s", choices[i][0], choices[i][1]);
            return;
        }
    }
}

void home_wipe(struct home *home)
{
    sodium_memzero(home, sizeof *home);
}

status home_path(struct home *home, const char *area, const char *name, const char *suffix,
                 bool make, char path[PATH_MAX], struct error *error)
{
    if (!home->path[0])
        return FAIL(error, ERR_INVALID, "there is no home directory for keys; set ISMR_HOME");
    if (make) {
        TRY(path_format(path, error, "%s/%s", home->path, area));
        TRY(directory_make(path, error));
    }
    return path_format(path, error, "%s/%s%s%s%s", home->path, area, area[0] ? "/" : "", name,
                       suffix);
}

status home_memory_path(struct home *home, const char *area, const uint8_t id[ID_BYTES],
                        const char *what, bool make, char path[PATH_MAX], struct error *error)
{
    char stem[2 * ID_BYTES + 2] = "";
    sodium_bin2hex(stem, sizeof stem, id, ID_BYTES);
    stem[2 * ID_BYTES] = '.';
    return home_path(home, area, stem, what, make, path, error);
}
