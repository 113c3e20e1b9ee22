/* Listing a store, and fetching its files. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "client/lib/handle.h"
#include "client/lib/store/extract.h"
#include "client/lib/store/fetch_private.h"
#include "client/lib/store/walk.h"
#include "common/base/scope.h"

#define OUTPUT_BYTES (256 * KIB)

/* An extent of a wanted file, and how much of the file comes before it. */
struct piece {
    uint64_t position, length;
    size_t entry;
    uint64_t offset;
};

/* Slots arrive in ascending order, and so do the bytes of each file. */
struct unpacker {
    struct store *store;
    struct buffer pieces; /* by position; what has been output is cut from their front */
    size_t next;
    struct extraction *extraction; /* or else `fd` takes the one file */
    int fd;
    struct buffer output; /* gathers small writes to one file */
    struct piece output_start;
    const char *lost; /* the name of a wanted file that a repair gave up */
};

static void unpacker_free(struct unpacker *unpacker)
{
    buffer_free(&unpacker->pieces);
    buffer_free(&unpacker->output);
}

static status flush(struct unpacker *unpacker, struct error *error)
{
    struct reader left = {unpacker->output.data, unpacker->output.size, false};
    unpacker->output.size = 0;
    if (unpacker->extraction && left.size > 0)
        return extraction_write(unpacker->extraction, unpacker->output_start.entry,
                                unpacker->output_start.offset, left.data, left.size, error);
    /* Poll between writes: a pipe may block for ever, and a signal must be able to cancel that. */
    while (left.size > 0) {
        ssize_t written = write(unpacker->fd, left.data, left.size);
        if (written < 0 && errno != EINTR)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write the output");
        reader_take(&left, written < 0 ? 0 : (size_t)written);
        if (left.size > 0)
            TRY(observer_poll(unpacker->store->memory->observer, error));
    }
    return OK;
}

static status unpack(void *context, uint64_t slot, const uint8_t *data, size_t length,
                     struct error *error)
{
    struct unpacker *unpacker = context;
    if (unpacker->lost)
        return OK;
    uint64_t start = slot * unpacker->store->directory.capacity;
    uint64_t end = start + unpacker->store->directory.capacity;
    for (; unpacker->next < unpacker->pieces.size / sizeof(struct piece); unpacker->next++) {
        struct piece *piece = (struct piece *)unpacker->pieces.data + unpacker->next;
        if (piece->position >= end)
            break;
        size_t size = min64(piece->length, end - piece->position);
        if (piece->position < start || piece->position - start + size > length)
            return FAIL(error, ERR_CORRUPT, "the store's directory does not fit its slots");

        if (unpacker->output_start.entry != piece->entry || unpacker->output.size >= OUTPUT_BYTES)
            TRY(flush(unpacker, error));
        if (unpacker->output.size == 0)
            unpacker->output_start = *piece;
        TRY(buffer_append(&unpacker->output, data + (piece->position - start), size, error));
        piece->offset += size;
        piece->position += size;
        piece->length -= size;
        if (piece->length > 0)
            break;
    }
    return OK;
}

static int by_position(const void *a, const void *b)
{
    uint64_t left = ((const struct piece *)a)->position;
    uint64_t right = ((const struct piece *)b)->position;
    return (left > right) - (left < right);
}

static status fetch_files(struct unpacker *unpacker, struct range range, const char *privacy,
                          struct error *error)
{
    const struct directory *directory = &unpacker->store->directory;
    TRY(buffer_reserve(&unpacker->pieces, 0, error));
    for (size_t i = range.first; i < range.end; i++) {
        const struct entry *entry = &directory_entries(directory)[i];
        struct piece piece = {.entry = i};
        for (size_t j = 0; j < entry->extent_count; j++, piece.offset += piece.length) {
            const struct extent *extent = &entry_extents(directory, entry)[j];
            piece.position = extent->position;
            piece.length = extent->length;
            if (extent->pin == PIN_LOST)
                unpacker->lost = entry->name;
            TRY(buffer_append(&unpacker->pieces, &piece, sizeof piece, error));
        }
    }
    qsort(unpacker->pieces.data, unpacker->pieces.size / sizeof(struct piece), sizeof(struct piece),
          by_position);

    SCOPED(spans_free) struct spans slots = {0};
    TRY(directory_slots(directory, range, &slots, error));
    /* A file that a repair gave up is still fetched, and fails only afterwards, so that the daemons
     * cannot tell which files are lost. */
    TRY(fetch_as_asked(unpacker->store, &slots, privacy,
                       (struct disclosure){false, spans_total(&slots)}, unpack, unpacker, error));
    if (unpacker->lost)
        return FAIL(error, ERR_CORRUPT,
                    "'%s' was damaged on every daemon; store it again, or remove it",
                    unpacker->lost);
    return flush(unpacker, error);
}

/* Whether `path` is a device, a pipe or a name for an open descriptor: none can be replaced. */
static bool is_stream(const char *path)
{
    struct stat info;
    if (stat(path, &info) != 0 || S_ISDIR(info.st_mode))
        return false;
    if (!S_ISREG(info.st_mode) || strncmp(path, "/dev/std", 8) == 0 ||
        strncmp(path, "/dev/fd/", 8) == 0)
        return true;
    /* Under /proc, an open descriptor shows as a link. A file reached through /proc/PID/root is not
     * one, and can be replaced like any other. */
    return strncmp(path, "/proc/", 6) == 0 && lstat(path, &info) == 0 && S_ISLNK(info.st_mode);
}

/* Fetches the file or tree that the user `typed`, to `path` or, if that is NULL, to `fd`. */
static status get(ismr *client, const char *store_name, const char *typed, const char *path, int fd,
                  const char *privacy, struct error *error)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    struct range range;
    TRY(name_clean(name, typed, error));
    TRY(store_open(&store, &client->home, store_name, privacy ? STORE_READ_PRIVATE : STORE_READ,
                   STORE_FILES, error));
    TRY(store_find(&store, name, &range, error));

    SCOPED(unpacker_free) struct unpacker unpacker = {.store = &store, .fd = fd};
    if (path && !is_stream(path)) {
        SCOPED(extraction_end) struct extraction extraction = {0};
        unpacker.extraction = &extraction;
        TRY(extraction_begin(&extraction, &store.directory, range, name, path, error));
        TRY(fetch_files(&unpacker, range, privacy, error));
        return extraction_finish(&extraction, error);
    }

    const struct entry *entry = &directory_entries(&store.directory)[range.first];
    bool itself = strcmp(entry->name, name) == 0;
    if (!itself || entry->type != ENTRY_FILE)
        return FAIL(error, ERR_INVALID, "'%s' is a %s; give -o PATH to recreate it there", name,
                    itself && entry->type == ENTRY_LINK ? "symbolic link" : "directory");
    SCOPED(close_fd) int opened = path ? open(path, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
    if (path && opened < 0)
        return FAIL_ERRNO(error, local_failure(), "cannot write %s", path);
    unpacker.fd = path ? opened : fd;
    return fetch_files(&unpacker, range, privacy, error);
}

static status list(ismr *client, const char *name, ismr_file_fn *callback, void *context,
                   struct error *error)
{
    static const char *const types[] = {
        [ENTRY_FILE] = "file", [ENTRY_DIRECTORY] = "directory", [ENTRY_LINK] = "link"};
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    TRY(store_open(&store, &client->home, name, STORE_READ, STORE_FILES, error));
    /* Release the lock before calling back, since the caller may change the store meanwhile. */
    memory_close(&memory);
    for (size_t i = 0; i < directory_size(&store.directory); i++) {
        const struct entry *entry = &directory_entries(&store.directory)[i];
        ismr_file file = {entry->name,
                          types[entry->type],
                          entry->target,
                          entry->size,
                          entry->mode,
                          entry->seconds,
                          -1,
                          -1};
        if (callback(context, &file) != 0)
            return handle_stopped(client);
    }
    return OK;
}

ismr_result ismr_get(ismr *client, const char *store, const char *name, const char *path,
                     const char *privacy)
{
    return handle_finish(client, get(client, store, name, path, -1, privacy, &client->error));
}

ismr_result ismr_get_fd(ismr *client, const char *store, const char *name, int fd,
                        const char *privacy)
{
    return handle_finish(client, get(client, store, name, NULL, fd, privacy, &client->error));
}

ismr_result ismr_list(ismr *client, const char *store, ismr_file_fn *callback, void *context)
{
    return handle_finish(client, list(client, store, callback, context, &client->error));
}
