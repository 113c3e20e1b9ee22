#include "client/lib/converters/laggards.h"

#include <fcntl.h>

#include <sodium.h>

#include "common/base/scope.h"

static bool locate(struct keyring *keyring, const uint8_t id[ID_BYTES], bool make,
                   char path[PATH_MAX])
{
    char name[2 * ID_BYTES + 1];
    struct error ignored;
    sodium_bin2hex(name, sizeof name, id, ID_BYTES);
    return keyring_place(keyring, "cache", name, ".laggards", make, path, &ignored) == OK;
}

void laggards_note(struct keyring *keyring, const uint8_t id[ID_BYTES])
{
    char path[PATH_MAX];
    int fd =
        locate(keyring, id, true, path) ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600) : -1;
    close_fd(&fd);
}

bool laggards_noted(struct keyring *keyring, const uint8_t id[ID_BYTES])
{
    char path[PATH_MAX];
    return locate(keyring, id, false, path) && access(path, F_OK) == 0;
}

void laggards_forget(struct keyring *keyring, const uint8_t id[ID_BYTES])
{
    char path[PATH_MAX];
    if (locate(keyring, id, false, path))
        unlink(path);
}
