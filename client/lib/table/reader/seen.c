#include "client/lib/table/reader/seen.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>

#include <sodium.h>

#include "common/base/file.h"
#include "common/base/scope.h"

/* The file of a seen version: this magic, whose last byte is its format, then the version. */
static const uint8_t seen_magic[8] = {'i', 's', 'm', 'r', 's', 'e', 'e', 1};

status seen_exchange(struct home *home, const struct descriptor *descriptor, uint64_t *version,
                     struct error *error)
{
    /* The file is named by the signing key as well as the id. Otherwise someone else's table with
     * the same id could record a high version, and lock the reader out of the real one. */
    char signer[KEY_TEXT_BYTES], path[PATH_MAX];
    key_format(signer, descriptor->signing_key);
    TRY(home_memory_path(home, "seen", descriptor->id, signer, true, path, error));
    SCOPED(close_fd) int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || TEMP_FAILURE_RETRY(flock(fd, LOCK_EX)) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);

    uint8_t content[16] = {0};
    size_t size;
    TRY(fd_read(fd, content, sizeof content, &size, path, error));
    size_t format_at = sizeof seen_magic - 1;
    if (memcmp(content, seen_magic, format_at) == 0 && content[format_at] > seen_magic[format_at])
        return FAIL(error, ERR_INVALID, "%s has format %u, from a newer ismr; upgrade to open it",
                    path, content[format_at]);
    /* A crash during the first write can leave zeros, which mean that no version was seen. */
    if (!sodium_is_zero(content, sizeof content) &&
        (size != sizeof content || memcmp(content, seen_magic, sizeof seen_magic) != 0))
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s is damaged; deleting it forgets which version of the table was seen", path);
    uint64_t seen = load64(content + sizeof seen_magic);
    if (*version <= seen) {
        *version = seen;
        return OK;
    }
    memcpy(content, seen_magic, sizeof seen_magic);
    store64(content + sizeof seen_magic, *version);
    if (pwrite(fd, content, sizeof content, 0) != (ssize_t)sizeof content || fsync(fd) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", path);
    return seen == 0 ? directory_sync_parent(path, error) : OK;
}
