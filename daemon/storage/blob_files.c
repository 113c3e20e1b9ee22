#include "daemon/storage/blob_files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "daemon/storage/files.h"

#define PAGE_BYTES (4 * KIB)
/* The disk is handed this much of a blob at a time, and never has more than twice as much to write.
 * So a small sync of another request never waits behind much. */
#define FLUSH_BYTES MIB

struct blob {
    int fd;
    uint64_t size, flushed;
    char path[];
};

static status path_of(const struct blobs *blobs, const char *name, char path[PATH_MAX],
                      struct error *error)
{
    return path_format(path, error, "%s/%s" BLOB_FILE_SUFFIX, blobs->place, name);
}

static status wrap(int fd, const char *path, uint64_t size, struct blob **blob, struct error *error)
{
    if (!(*blob = malloc(sizeof **blob + strlen(path) + 1))) {
        close(fd);
        return FAIL_MEMORY(error);
    }
    **blob = (struct blob){.fd = fd, .size = size};
    memcpy((*blob)->path, path, strlen(path) + 1);
    return OK;
}

static status remove_blob(const struct blobs *blobs, const char *name, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_of(blobs, name, path, error));
    return files_remove(path, error);
}

static status create(const struct blobs *blobs, const char *name, struct blob **blob,
                     struct error *error)
{
    char path[PATH_MAX];
    TRY(path_of(blobs, name, path, error));
    TRY(files_remove(path, error));
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot create %s", path);
    return wrap(fd, path, 0, blob, error);
}

/* A write error is reported only once, so one that is seen here must not be ignored. */
static status flush(struct blob *blob, uint64_t size, struct error *error)
{
    for (; size >= blob->flushed + FLUSH_BYTES; blob->flushed += FLUSH_BYTES) {
        off_t from = (off_t)blob->flushed;
        if ((sync_file_range(blob->fd, from, FLUSH_BYTES, SYNC_FILE_RANGE_WRITE) != 0 ||
             (from > 0 && sync_file_range(blob->fd, from - (off_t)FLUSH_BYTES, FLUSH_BYTES,
                                          SYNC_FILE_RANGE_WAIT_BEFORE) != 0)) &&
            errno != ENOSYS)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", blob->path);
    }
    return OK;
}

/* Pages of zeros are left as holes, but for the last, which gives the file its length. */
static status append(struct blob *blob, const uint8_t *data, size_t size, struct error *error)
{
    size_t from = 0;
    for (size_t at = -blob->size % PAGE_BYTES; at + PAGE_BYTES < size; at += PAGE_BYTES) {
        if (!is_filled(data + at, PAGE_BYTES, 0))
            continue;
        TRY(files_write_at(blob->fd, blob->path, blob->size + from, data + from, at - from, error));
        from = at + PAGE_BYTES;
    }
    TRY(files_write_at(blob->fd, blob->path, blob->size + from, data + from, size - from, error));
    blob->size += size;
    return OK;
}

static status finish(struct blob *blob, struct error *error)
{
    TRY(flush(blob, blob->size, error));
    if (fdatasync(blob->fd) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", blob->path);
    return directory_sync_parent(blob->path, error);
}

static status open_blob(const struct blobs *blobs, const char *name, struct blob **blob,
                        struct error *error)
{
    char path[PATH_MAX];
    int fd;
    uint64_t size;
    TRY(path_of(blobs, name, path, error));
    status result = files_open(path, O_RDONLY, &fd, &size, error);
    if (result == ERR_NOT_FOUND)
        return error->status = ERR_CORRUPT;
    return result == OK ? wrap(fd, path, size, blob, error) : result;
}

static status read_blob(struct blob *blob, uint64_t offset, uint8_t *to, size_t size,
                        struct error *error)
{
    return files_read_at(blob->fd, blob->path, offset, to, size, error);
}

static void prefetch(struct blob *blob, uint64_t offset, uint64_t size)
{
    posix_fadvise(blob->fd, (off_t)offset, (off_t)size, POSIX_FADV_WILLNEED);
}

static status map(struct blob *blob, struct blob_map *out, struct error *error)
{
    if (blob->size == 0)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it is empty", blob->path);
    void *data = mmap(NULL, blob->size, PROT_READ, MAP_SHARED, blob->fd, 0);
    if (data == MAP_FAILED)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot map %s", blob->path);
    *out = (struct blob_map){.data = data, .size = blob->size};
    return OK;
}

static void unmap(struct blob_map *mapped)
{
    munmap((void *)mapped->data, mapped->size);
    *mapped = (struct blob_map){0};
}

static void close_blob(struct blob *blob)
{
    if (blob)
        close(blob->fd);
    free(blob);
}

static status sync_removals(const struct blobs *blobs, const char *folder, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/%s", blobs->place, folder));
    return files_sync_directory(path, error);
}

struct listing {
    blob_visitor *visit;
    void *context;
};

static status visit_file(void *context, const char *path, const char *name, struct error *error)
{
    const struct listing *listing = context;
    const char *suffix = strrchr(name, '.');
    if (!suffix || strcmp(suffix, BLOB_FILE_SUFFIX) != 0)
        return OK;
    struct stat info;
    if (stat(path, &info) != 0)
        return files_is_astray(errno) ? OK
                                      : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot read %s", path);
    char word[NAME_MAX + 1];
    snprintf(word, sizeof word, "%.*s", (int)(suffix - name), name);
    return S_ISREG(info.st_mode) ? listing->visit(listing->context, word, (uint64_t)info.st_size,
                                                  (uint64_t)info.st_blocks * 512, error)
                                 : OK;
}

static status list(const struct blobs *blobs, const char *folder, blob_visitor *visit,
                   void *context, struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/%s", blobs->place, folder));
    return files_list(path, visit_file, &(struct listing){visit, context}, error);
}

struct blobs blob_files(const char *directory)
{
    return (struct blobs){.create = create,
                          .append = append,
                          .flush = flush,
                          .finish = finish,
                          .open = open_blob,
                          .read = read_blob,
                          .prefetch = prefetch,
                          .map = map,
                          .unmap = unmap,
                          .close = close_blob,
                          .remove = remove_blob,
                          .sync_removals = sync_removals,
                          .list = list,
                          .place = directory};
}
