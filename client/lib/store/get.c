/* Fetching a store's files. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "client/lib/handle.h"
#include "client/lib/local/walk.h"
#include "client/lib/store/unpacker.h"
#include "common/base/scope.h"

struct get {
    ismr *client;
    char name[MAX_FILE_NAME_BYTES + 1];
    const char *path; /* or else `fd` takes the file */
    int fd, opened;
    const char *privacy;
    bool has_range;
    struct run range;

    struct listing listing;
    struct extraction *extraction;
    struct unpacker unpacker;
    bool planned;
};

static void get_free(struct get *get)
{
    unpacker_free(&get->unpacker);
    extraction_end(&get->extraction);
    listing_free(&get->listing);
    close_fd(&get->opened);
    get->planned = false;
}

/* Reads a number, which may end in K, M or G for powers of 1024. */
static bool take_size(const char **text, uint64_t *size)
{
    static const char units[] = "KMG";
    char *end;
    if (**text < '0' || **text > '9')
        return false;
    *size = strtoull(*text, &end, 10);
    const char *unit = *end ? strchr(units, *end) : NULL;
    unsigned shift = unit ? 10 * (unsigned)(unit - units + 1) : 0;
    *text = end + (unit != NULL);
    if (*size > (uint64_t)INT64_MAX >> shift)
        return false;
    *size <<= shift;
    return true;
}

static status parse_range(const char *typed, struct run *range, struct error *error)
{
    const char *text = typed;
    if (take_size(&text, &range->position) && *text++ == ':' &&
        (!*text || (take_size(&text, &range->length) && !*text)))
        return OK;
    return FAIL(error, ERR_INVALID,
                "'%s' is no range; give OFFSET:LENGTH in bytes, or OFFSET: for the rest", typed);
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

static status require_file(const struct get *get, const char *advice, struct error *error)
{
    const struct entry *entry = listing_entries(&get->listing);
    bool itself = strcmp(entry->name, get->name) == 0;
    if (itself && entry->type == ENTRY_FILE)
        return OK;
    return FAIL(error, ERR_INVALID, "'%s' is a %s; %s", get->name,
                itself && entry->type == ENTRY_LINK ? "symbolic link" : "directory", advice);
}

static status open_output(struct get *get, struct error *error)
{
    const struct options *options = &get->client->options;
    if (get->path && !is_stream(get->path)) {
        struct extract_options how = {.merge = option_text(options, OPTION_MERGE) != NULL,
                                      .archive = option_text(options, OPTION_ARCHIVE) != NULL};
        return extraction_begin(&get->extraction, &get->listing, get->name, get->path, how,
                                &get->client->observer, error);
    }
    TRY(require_file(get, "give -o PATH to recreate it there", error));
    if (get->path && (get->opened = open(get->path, O_WRONLY | O_APPEND | O_CLOEXEC)) < 0)
        return FAIL_ERRNO(error, local_failure(), "cannot write %s", get->path);
    return OK;
}

static status plan(struct get *get, struct store *store, struct error *error)
{
    get_free(get);
    TRY(store_find(store, get->name, &get->listing, error));
    if (get->has_range) {
        struct entry *file = listing_entries(&get->listing);
        TRY(require_file(get, "--range is for one file", error));
        file->size = min64(get->range.length, file->size - min64(file->size, get->range.position));
    }
    get->unpacker = (struct unpacker){.listing = &get->listing, .privacy = get->privacy};
    TRY(unpacker_plan(&get->unpacker, store, get->range, error));
    TRY(open_output(get, error));
    get->unpacker.extraction = get->extraction;
    get->unpacker.fd = get->path ? get->opened : get->fd;
    get->planned = true;
    return OK;
}

static status attempt(struct store *store, void *context, struct error *error)
{
    struct get *get = context;
    /* With nothing taken yet, a plain read can turn to whatever has the name now. A private one
     * would show by its new size that its file had changed. */
    if (!get->planned || (!get->unpacker.begun && !get->privacy && get->opened < 0))
        TRY(plan(get, store, error));
    return unpacker_run(&get->unpacker, store, listing_entries(&get->listing)->size, error);
}

static status get(ismr *client, const char *store, const char *typed, const char *path, int fd,
                  const char *privacy, struct error *error)
{
    const char *range = option_text(&client->options, OPTION_RANGE);
    SCOPED(get_free)
    struct get get = {.client = client,
                      .path = path,
                      .fd = fd,
                      .opened = -1,
                      .privacy = privacy,
                      .has_range = range != NULL,
                      .range = {0, INT64_MAX}};
    TRY(name_clean(get.name, typed, error));
    if (range)
        TRY(parse_range(range, &get.range, error));
    TRY(store_read(&client->home, store, privacy ? STORE_READ_PRIVATE : STORE_READ, STORE_FILES,
                   attempt, &get, error));
    return get.extraction ? extraction_finish(get.extraction, error) : OK;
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
