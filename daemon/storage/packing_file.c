/* A packing's file is the packing, and then a PackingRecord. It is written in place under its final
 * name, so that whatever removes a generation also removes a packing that is half made. Until the
 * record is there and its checksum is right, the file counts for nothing. */
#include "daemon/storage/packing_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/mman.h>

#include <isa-l/crc64.h>

#include "daemon/storage/files.h"
#include "daemon/storage/guard.h"
#include "daemon/storage/record_file.h"

#define SUFFIX ".packing"
#define RECORD_BYTES 256       /* more than a record takes */
#define PIECE_BYTES (32 * MIB) /* for one call of packing_settle */
/* The disk is handed this much at a time, so that another memory's sync never waits behind much. */
#define FLUSH_BYTES (2 * MIB)

struct packing_file {
    uint8_t *data;
    size_t size, summed;
    int fd; /* -1 unless the file was created, and is not settled yet */
    uint8_t instance[INSTANCE_BYTES];
    uint64_t generation;
    uint64_t checksum;       /* of the first `summed` bytes */
    uint64_t saved_checksum; /* of a file that was opened */
    char path[PATH_MAX];
};

static status path_of(const struct volume *volume, uint64_t generation, char path[PATH_MAX],
                      struct error *error)
{
    return path_format(path, error, "%s/%" PRIu64 "-%" PRIu64 SUFFIX, volume->folder.path,
                       volume->number, generation);
}

bool packing_parse(const char *name, uint64_t *volume, uint64_t *generation)
{
    return (*volume = take_number(&name)) > 0 && *name++ == '-' &&
           (*generation = take_number(&name)) > 0 && strcmp(name, SUFFIX) == 0;
}

void packing_forget(const struct volume *volume, uint64_t generation)
{
    char path[PATH_MAX];
    struct error ignored;
    if (volume_meta(volume)->packing && !volume_has_generation(volume, generation) &&
        path_of(volume, generation, path, &ignored) == OK)
        ignore(files_remove(path, &ignored));
}

static status begin(struct packing_file **file, struct volume *volume, uint64_t generation,
                    size_t size, struct error *error)
{
    if (!(*file = malloc(sizeof **file)))
        return FAIL_MEMORY(error);
    **file = (struct packing_file){.size = size, .fd = -1, .generation = generation};
    VOLUME_ENTER(volume, error);
    TRY(volume_require_generation(volume, generation, error));
    memcpy((*file)->instance, volume_meta(volume)->instance.data, INSTANCE_BYTES);
    return path_of(volume, generation, (*file)->path, error);
}

static status map(struct packing_file *file, int fd, int protection, struct error *error)
{
    void *data = mmap(NULL, file->size, protection, MAP_SHARED, fd, 0);
    if (data == MAP_FAILED)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot map %s", file->path);
    file->data = data;
    return OK;
}

static status read_record(struct packing_file *file, int fd, uint64_t length, struct error *error)
{
    SCOPED(buffer_free) struct buffer bytes = {0};
    SCOPED(message_release) Ismr__PackingRecord *record = NULL;
    if (length <= file->size || length - file->size > RECORD_BYTES)
        return FAIL(error, ERR_CORRUPT, "%s is unfinished, or has the wrong size", file->path);
    TRY(buffer_resize(&bytes, length - file->size, error));
    TRY(files_read_at(fd, file->path, file->size, bytes.data, bytes.size, error));
    status result = record_open(file->path, &ismr__packing_record__descriptor, DISK_FORMAT, &bytes,
                                &record, error);
    if (result != OK)
        return result == ERR_INVALID ? error->status = ERR_CORRUPT : result;
    if (!same_bytes(record->instance, file->instance, INSTANCE_BYTES) ||
        record->generation != file->generation)
        return FAIL(error, ERR_CORRUPT, "%s was made of other slots", file->path);
    file->saved_checksum = record->checksum;
    return OK;
}

status packing_open(struct packing_file **file, struct contents *contents, uint64_t generation,
                    size_t size, struct error *error)
{
    SCOPED(close_fd) int fd = -1;
    uint64_t length;
    TRY(begin(file, volume_of(contents), generation, size, error));
    status result = files_open((*file)->path, O_RDONLY, &fd, &length, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? error->status = ERR_CORRUPT : result;
    TRY(read_record(*file, fd, length, error));
    return map(*file, fd, PROT_READ, error);
}

/* The lock keeps the file from appearing after its generation's files have been removed. */
static status make_file(struct packing_file *file, struct volume *volume, struct error *error)
{
    VOLUME_ENTER(volume, error);
    TRY(volume_require_generation(volume, file->generation, error));
    file->fd = open(file->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return file->fd >= 0 ? OK : FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot create %s", file->path);
}

/* Asking for more than is free would fill the disk for a moment, and so fail other requests. */
static status take_room(const struct packing_file *file, const struct reserve *reserve,
                        struct error *error)
{
    errno = reserve_make_room(reserve, file->size + RECORD_BYTES)
                ? posix_fallocate(file->fd, 0, (off_t)file->size)
                : ENOSPC;
    if (errno != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot store a packing of %zu bytes",
                          file->size);
    return OK;
}

status packing_create(struct packing_file **file, struct contents *contents, uint64_t generation,
                      size_t size, bool lasting, struct error *error)
{
    struct volume *volume = volume_of(contents);
    struct reserve *reserve = &volume->folder.disk->reserve;
    TRY(begin(file, volume, generation, size, error));
    TRY(files_remove((*file)->path, error));
    TRY(reserve_fill(reserve, error));
    TRY(make_file(*file, volume, error));
    if (!lasting)
        TRY(files_remove((*file)->path, error));
    TRY(take_room(*file, reserve, error));
    TRY(map(*file, (*file)->fd, PROT_READ | PROT_WRITE, error));
    if (!lasting)
        close_fd(&(*file)->fd);
    return OK;
}

uint8_t *packing_data(const struct packing_file *file)
{
    return file->data;
}

status packing_visit(status (*body)(void *context, struct error *error), void *context,
                     struct error *error)
{
    status result;
    return guard_run(body, context, &result, error)
               ? result
               : FAIL(error, ERR_CORRUPT, "a packing's file is unreadable");
}

/* Starts to write `size` bytes from `summed` on, and waits for those before. */
static status flush(const struct packing_file *file, size_t size, struct error *error)
{
    off_t at = (off_t)file->summed;
    if ((sync_file_range(file->fd, at, (off_t)size, SYNC_FILE_RANGE_WRITE) != 0 ||
         (at > 0 && sync_file_range(file->fd, at - (off_t)FLUSH_BYTES, FLUSH_BYTES,
                                    SYNC_FILE_RANGE_WAIT_BEFORE) != 0)) &&
        errno != ENOSYS)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write %s", file->path);
    return OK;
}

static status sum_piece(void *context, struct error *error)
{
    struct packing_file *file = context;
    for (size_t end = min64(file->summed + PIECE_BYTES, file->size); file->summed < end;) {
        size_t size = min64(FLUSH_BYTES, end - file->summed);
        file->checksum = crc64_ecma_refl(file->checksum, file->data + file->summed, size);
        if (file->fd >= 0)
            TRY(flush(file, size, error));
        file->summed += size;
    }
    return OK;
}

static status seal(struct packing_file *file, struct error *error)
{
    SCOPED(buffer_free) struct buffer bytes = {0};
    Ismr__PackingRecord record = ISMR__PACKING_RECORD__INIT;
    record.format = DISK_FORMAT;
    record.instance = message_bytes(file->instance, INSTANCE_BYTES);
    record.generation = file->generation;
    record.checksum = file->checksum;
    TRY(record_seal(&record.base, &bytes, error));
    TRY(files_write_at(file->fd, file->path, file->size, bytes.data, bytes.size, error));
    if (fdatasync(file->fd) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot sync %s", file->path);
    TRY(directory_sync_parent(file->path, error));
    close_fd(&file->fd);
    return OK;
}

status packing_settle(struct packing_file *file, bool *settled, struct error *error)
{
    TRY(packing_visit(sum_piece, file, error));
    if (file->summed < file->size)
        return OK;
    if (file->fd >= 0)
        TRY(seal(file, error));
    else if (file->checksum != file->saved_checksum)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: its checksum is wrong", file->path);
    *settled = true;
    return OK;
}

void packing_close(struct packing_file **file)
{
    if (!*file)
        return;
    if ((*file)->data)
        munmap((*file)->data, (*file)->size);
    close_fd(&(*file)->fd);
    free(*file);
    *file = NULL;
}

void packing_discard(struct packing_file **file)
{
    struct error ignored;
    if (*file && (*file)->path[0])
        ignore(files_remove((*file)->path, &ignored));
    packing_close(file);
}
