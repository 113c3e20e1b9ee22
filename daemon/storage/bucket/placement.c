#include "daemon/storage/bucket/placement.h"

#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "daemon/storage/blob_files.h"
#include "daemon/storage/files.h"

#define HEADING "ismrd storage "
#define FORMAT 2

static const char *const states[] = {[PLACED_IN_BUCKET] = "bucket",
                                     [MOVING_WHOLE_ON_DISK] = "moving-whole-on-disk",
                                     [MOVING_WHOLE_IN_BUCKET] = "moving-whole-in-bucket",
                                     [PLACED_FOR_WORKER] = "worker"};

struct record {
    enum placement placement;
    struct address address;
};

static bool parse_state(char *line, struct record *record)
{
    struct error ignored;
    line[strcspn(line, "\n")] = '\0';
    const char *state = strsep(&line, " ");
    for (size_t i = PLACED_IN_BUCKET; i < COUNT_OF(states); i++)
        if (strcmp(state, states[i]) == 0)
            record->placement = (enum placement)i;
    return record->placement != PLACED_ON_DISK && line &&
           address_parse(&record->address, line, &ignored) == OK;
}

static status load(const char *directory, struct record *record, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(path_format(path, error, "%s/" PLACEMENT_FILE, directory));
    status result = files_check(path, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : (error->status = ERR_UNAVAILABLE);
    TRY(file_read(path, 4 * KIB, &content, error));
    TRY(buffer_append(&content, "", 1, error));
    char *text = (char *)content.data;
    unsigned long format = strncmp(text, HEADING, strlen(HEADING)) == 0
                               ? strtoul(text + strlen(HEADING), &text, 10)
                               : 0;
    if (format > FORMAT)
        return FAIL(error, ERR_INVALID, "%s is from a newer ismrd; upgrade this one", path);
    if (format == FORMAT && *text == '\n' && parse_state(text + 1, record))
        return OK;
    return FAIL(error, ERR_INVALID,
                "%s is damaged: it should hold the lines '" HEADING
                "%d' and 'bucket s3://BUCKET/PREFIX'",
                path, FORMAT);
}

status placement_save(const char *directory, enum placement placement, const char *url,
                      struct error *error)
{
    char path[PATH_MAX], text[ADDRESS_URL_BYTES + 64];
    TRY(path_format(path, error, "%s/" PLACEMENT_FILE, directory));
    if (placement == PLACED_ON_DISK)
        return file_erase(path, error);
    int size = snprintf(text, sizeof text, HEADING "%d\n%s %s\n", FORMAT, states[placement], url);
    return file_write(path, text, (size_t)size, 0, error);
}

/* What the memories have on the disk. */
struct inventory {
    bool has_segments, has_format_1;
};

static status note_file(void *context, const char *path, const char *name, struct error *error)
{
    (void)path, (void)error;
    struct inventory *inventory = context;
    const char *suffix = strrchr(name, '.');
    inventory->has_segments |= suffix && strcmp(suffix, BLOB_FILE_SUFFIX) == 0;
    inventory->has_format_1 |= suffix && strcmp(suffix, ".mdb") == 0;
    return OK;
}

static status note_memory(void *context, const char *path, const char *name, struct error *error)
{
    (void)name;
    return files_list(path, note_file, context, error);
}

/* For a directory with no record, which is to use a bucket from now on. */
static status check_newcomer(const struct options *options, const char *url, struct error *error)
{
    const char *directory = options->data;
    char path[PATH_MAX];
    struct inventory inventory = {0};
    TRY(path_format(path, error, "%s/memories", directory));
    if (options->worker && access(path, F_OK) == 0)
        return FAIL(error, ERR_INVALID, "%s is a daemon's; give the worker another --data",
                    directory);
    TRY(files_list(path, note_memory, &inventory, error));
    if (inventory.has_format_1)
        return FAIL(error, ERR_INVALID,
                    "%s has data of release 0.1.0; to migrate that, run ismrd --data %s once until "
                    "it is ready, and then: ismrd --data %s --storage '%s' --move-to bucket",
                    directory, directory, directory, url);
    if (inventory.has_segments && options->move == MOVE_NOTHING)
        return FAIL(error, ERR_INVALID,
                    "%s keeps its segments on its own disk; leave out --storage, or first run: "
                    "ismrd --data %s --storage '%s' --move-to bucket",
                    directory, directory, url);
    return OK;
}

status placement_check(const struct options *options, const char *url, enum placement *placement,
                       struct error *error)
{
    const char *directory = options->data;
    struct record record = {0};
    TRY(load(directory, &record, error));
    const char *recorded = record.address.url;
    *placement = record.placement;
    if (record.placement == PLACED_ON_DISK)
        return url ? check_newcomer(options, url, error) : OK;
    if (options->worker != (record.placement == PLACED_FOR_WORKER))
        return FAIL(error, ERR_INVALID, "%s is a %s's; give the %s another --data", directory,
                    options->worker ? "daemon" : "worker", options->worker ? "worker" : "daemon");
    if (options->worker) /* it keeps nothing that belongs to one prefix */
        return OK;
    bool same = url && strcmp(url, recorded) == 0;
    if (record.placement != PLACED_IN_BUCKET && (!same || options->move == MOVE_NOTHING))
        return FAIL(
            error, ERR_INVALID,
            "a move of the segments of %s is unfinished; run ismrd --data %s --storage '%s' "
            "with --move-to bucket or --move-to disk",
            directory, directory, recorded);
    if (!same)
        return FAIL(error, ERR_INVALID,
                    "%s keeps its segments in %s; give that as --storage, or first run: "
                    "ismrd --data %s --storage '%s' --move-to disk",
                    directory, recorded, directory, recorded);
    return OK;
}
