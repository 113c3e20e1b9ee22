#include "client/lib/recovery/key_file.h"

#include <errno.h>
#include <fcntl.h>

#include "common/base/file.h"
#include "common/base/scope.h"

status recovery_key_read(struct recovery_key *key, const char *path, struct error *error)
{
    return recovery_file_read(key, NULL, path, error);
}

status recovery_file_read(struct recovery_key *key, struct record *named, const char *path,
                          struct error *error)
{
    SCOPED(buffer_free) struct buffer text = {0};
    recovery_key_wipe(key);
    if (!path)
        return OK;
    if (file_read(path, MAX_RECOVERY_TEXT_BYTES, &text, error) != OK)
        return FAIL(error, ERR_INVALID, "%s, so it is no recovery key", error->message);
    status result = recovery_key_decode(key, text.data, text.size, error);
    if (result == OK && named)
        result = recovery_key_servers(named, text.data, text.size, error);
    return result == OK ? OK : FAIL(error, result, "%s: %s", path, error->message);
}

status key_file_create(const char *path, const struct buffer *content, struct error *error)
{
    SCOPED(close_fd) int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0) {
        status kind = errno == EEXIST || errno == ENOENT ? ERR_INVALID : ERR_UNAVAILABLE;
        return FAIL_ERRNO(error, kind, "cannot create %s", path);
    }
    status result = fd_write(fd, content->data, content->size, path, error);
    if (result == OK && fsync(fd) != 0)
        result = FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", path);
    if (result == OK)
        result = directory_sync_parent(path, error);
    if (result != OK)
        unlink(path);
    return result;
}
