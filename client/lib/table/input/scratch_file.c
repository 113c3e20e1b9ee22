#include "client/lib/table/input/scratch_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/file.h"

#define NAME "a temporary file in the client's home" /* for messages */

status scratch_append(struct scratch *file, const char *path, const void *data, size_t size,
                      struct error *error)
{
    char name[PATH_MAX];
    if (!file->open) {
        TRY(path_format(name, error, "%s.XXXXXX", path));
        file->fd = mkostemp(name, O_CLOEXEC);
        if (file->fd < 0)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot create %s", name);
        file->open = true;
        unlink(name);
    }
    if (lseek(file->fd, (off_t)file->size, SEEK_SET) < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", NAME);
    file->size += size;
    return fd_write(file->fd, data, size, NAME, error);
}

status scratch_read(const struct scratch *file, uint64_t offset, void *data, size_t size,
                    struct error *error)
{
    size_t got;
    if (lseek(file->fd, (off_t)offset, SEEK_SET) < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot read %s", NAME);
    TRY(fd_read(file->fd, data, size, &got, NAME, error));
    return got == size ? OK : FAIL(error, ERR_UNAVAILABLE, "%s was cut short", NAME);
}

void scratch_close(struct scratch *file)
{
    if (file->open)
        close(file->fd);
    *file = (struct scratch){0};
}
