#include "daemon/storage/data_directory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>

#include "common/base/scope.h"
#include "daemon/storage/record_file.h"

#define FORMAT_PREFIX "ismrd "

static status take_lock(const char *directory, int *lock, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/lock", directory));
    if ((*lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600)) < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot open %s", path);
    if (flock(*lock, LOCK_EX | LOCK_NB) == 0)
        return OK;
    if (errno == EWOULDBLOCK)
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s is in use by another ismrd; stop that one, or give another --data",
                    directory);
    return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot lock %s", path);
}

/* ERR_NOT_FOUND if the directory has not been set up. */
static status check_format(const char *path, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(file_read(path, 4 * KIB, &content, error));
    TRY(buffer_append(&content, "", 1, error));
    const char *text = (const char *)content.data;
    size_t prefix = strlen(FORMAT_PREFIX);
    unsigned long format =
        strncmp(text, FORMAT_PREFIX, prefix) == 0 ? strtoul(text + prefix, NULL, 10) : 0;
    if (format == 0)
        return FAIL(error, ERR_INVALID, "%s is damaged: it should hold '" FORMAT_PREFIX "%d'", path,
                    DISK_FORMAT);
    if (format > DISK_FORMAT)
        return FAIL(error, ERR_INVALID,
                    "%s has format %lu, from a newer ismrd; upgrade this one, which knows %d", path,
                    format, DISK_FORMAT);
    return OK;
}

static status load_identity(const char *path, struct identity *identity, struct error *error)
{
    SCOPED(message_release) Ismr__IdentityRecord *record = NULL;
    TRY(record_read(path, &ismr__identity_record__descriptor, 4 * KIB, &record, error));
    if (record->seed.len != sizeof identity->seed)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it holds no key", path);
    identity_from_seed(identity, record->seed.data);
    return OK;
}

static status make_identity(const char *path, struct identity *identity, struct error *error)
{
    Ismr__IdentityRecord record = ISMR__IDENTITY_RECORD__INIT;
    identity_generate(identity);
    record.format = DISK_FORMAT;
    record.seed = message_bytes(identity->seed, sizeof identity->seed);
    return record_write(path, &record.base, FILE_SECRET | FILE_EXCLUSIVE, error);
}

status data_directory_open(const char *directory, int *lock, struct identity *identity,
                           struct error *error)
{
    char format_path[PATH_MAX], identity_path[PATH_MAX];
    TRY(path_format(format_path, error, "%s/format", directory));
    TRY(path_format(identity_path, error, "%s/identity", directory));
    TRY(directory_make(directory, error));
    TRY(take_lock(directory, lock, error));
    status format = check_format(format_path, error);
    if (format != OK && format != ERR_NOT_FOUND)
        return format;

    /* The format is written last when a directory is set up. So if it is there and the identity is
     * not, the identity has been lost, and must not be replaced silently. */
    status result = load_identity(identity_path, identity, error);
    if (result == ERR_NOT_FOUND && format == ERR_NOT_FOUND)
        result = make_identity(identity_path, identity, error);
    else if (result == ERR_NOT_FOUND || result == ERR_CORRUPT)
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s; restore it, or remove both it and %s to take a new key and URL",
                    error->message, format_path);
    if (result != OK || format == OK)
        return result;
    char text[32];
    int length = snprintf(text, sizeof text, FORMAT_PREFIX "%d\n", DISK_FORMAT);
    return file_write(format_path, text, (size_t)length, 0, error);
}
