#include "client/lib/store/put.h"

#include <errno.h>
#include <fcntl.h>

#include <sodium.h>

#include "client/lib/local/command.h"
#include "client/lib/local/walk.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/store/fingerprints.h"
#include "client/lib/store/packer.h"
#include "common/base/scope.h"

#define MOST_READINGS 3 /* of a file that keeps changing */
/* A single file that is smaller is read sooner than its fingerprint is saved. */
#define FINGERPRINTED_BYTES MIB

struct put {
    ismr *client;
    struct put_input input;
    const char *name;
    bool dry, skips;
    uint64_t epoch, stamp; /* for what it alters */

    struct listing old, next;
    struct fingerprints prints;
    struct packer packer;
    struct source source;
    char path[PATH_MAX]; /* of the source, if it is a file */
    const char *skipped; /* the latest name that could not be read */
};

static void put_free(struct put *put)
{
    packer_close(&put->packer);
    source_free(&put->source);
    fingerprints_close(&put->prints);
    listing_free(&put->old);
    listing_free(&put->next);
}

static bool has_same_runs(const struct put *put, const struct entry *old, const struct entry *next)
{
    return old->run_count == next->run_count &&
           memcmp(entry_runs(&put->old, old), entry_runs(&put->next, next),
                  old->run_count * sizeof(struct run)) == 0;
}

/* Reads the source into the last of the next entries. */
static status pack(struct put *put, struct packing *packing, struct error *error)
{
    struct entry *entry = listing_last(&put->next);
    const struct entry *old = packing->old;
    TRY(packer_pack(&put->packer, packing, error));
    bool same = old && !packing->sent && has_same_runs(put, old, entry);
    entry->stamp = same ? old->stamp : put->stamp;
    entry->epoch = same || (old && packing->reused_old) ? old->epoch : put->epoch;
    return OK;
}

static status pack_stream(struct put *put, struct packing *packing, struct error *error)
{
    struct entry *entry = listing_last(&put->next);
    SCOPED(command_end) struct command command = {0};
    entry->stamp = put->stamp;
    if (put->dry)
        return OK; /* reading a stream would use it up */
    if (put->input.command)
        TRY(command_start(&command, put->input.command, error));
    put->source.fd = command.child ? command.output : put->source.fd;
    source_start(&put->source, NULL);
    TRY(pack(put, packing, error));
    return command.child ? command_finish(&command, &put->client->observer, error) : OK;
}

static bool is_untouched(const struct stat *before, const struct stat *after)
{
    return before->st_size == after->st_size && before->st_ctim.tv_sec == after->st_ctim.tv_sec &&
           before->st_ctim.tv_nsec == after->st_ctim.tv_nsec &&
           before->st_mtim.tv_sec == after->st_mtim.tv_sec &&
           before->st_mtim.tv_nsec == after->st_mtim.tv_nsec;
}

static status cannot_read(struct put *put, struct error *error)
{
    put->source.failed = true;
    return FAIL_ERRNO(error, local_failure(), "cannot read %s", put->source.path);
}

/* Reads an open file until it has held still for one reading, or a second one has shown that it
 * only grows, as a log does. Anything else could store a mixture of two contents. */
static status pack_file(struct put *put, struct packing *packing, struct stat *info,
                        struct error *error)
{
    struct source *source = &put->source;
    struct entry *entry = listing_last(&put->next);
    for (unsigned readings = 1;; readings++) {
        struct timespec began;
        struct stat before = *info;
        uint64_t earlier_size = entry->size;
        clock_gettime(CLOCK_REALTIME, &began);
        entry_describe(entry, &before);
        source_start(source, &before);
        TRY(pack(put, packing, error));
        if (fstat(source->fd, info) != 0)
            return cannot_read(put, error);
        /* The files that a kernel makes up have false sizes, and change with no trace. */
        if (is_untouched(&before, info))
            return entry->size == (uint64_t)info->st_size
                       ? fingerprints_add(&put->prints, &put->next, entry, began, error)
                       : OK;
        if (put->dry || (readings > 1 && !packing->contradicts && entry->size > earlier_size))
            return OK;
        if (readings == MOST_READINGS) {
            source->failed = true;
            return FAIL(error, ERR_UNAVAILABLE, "%s kept changing while it was being read",
                        source->path);
        }
        TRY(packer_reject(&put->packer, error));
        if (lseek(source->fd, 0, SEEK_SET) != 0)
            return cannot_read(put, error);
    }
}

/* ERR_NOT_FOUND if a file inside a tree has gone since the tree was listed. */
static status open_and_pack(struct put *put, struct packing *packing, struct error *error)
{
    const char *rest = listing_last(&put->next)->name + strlen(put->name);
    char *path = put->path;
    struct stat info;
    TRY(path_format(path, error, "%s%s", put->input.path, rest));
    SCOPED(close_fd)
    int fd = open(path, O_RDONLY | O_CLOEXEC | (*rest ? O_NOFOLLOW | O_NONBLOCK : 0));
    put->source.fd = fd;
    put->source.path = path;
    if (fd < 0 && errno == ENOENT && *rest)
        return FAIL(error, ERR_NOT_FOUND, "%s has gone, and is left out", path);
    if (fd < 0 || fstat(fd, &info) != 0)
        return cannot_read(put, error);
    if (S_ISREG(info.st_mode))
        return pack_file(put, packing, &info, error);
    errno = EINVAL;
    return *rest ? cannot_read(put, error) : pack_stream(put, packing, error);
}

static status keep(struct put *put, const struct entry *old, struct error *error)
{
    return listing_copy(&put->next, &put->old, old, old->name, error);
}

/* Takes back the last of the next entries, whose file could not be read. */
static status give_up_file(struct put *put, const struct entry *local, bool gone,
                           struct error *error)
{
    observer_notice(&put->client->observer, gone ? "%s" : "%s; skipping it", error->message);
    TRY(packer_reject(&put->packer, error));
    listing_drop_last(&put->next);
    put->skipped = gone ? put->skipped : local->name;
    put->client->stored.skipped += !gone;
    return OK;
}

static status take_file(struct put *put, const struct entry *local, const struct entry *old,
                        struct error *error)
{
    struct packing packing = {&put->source, local->name, &put->next, &put->old, .old = old};
    bool known = false;
    if (old && put->input.path && !put->packer.distrusts)
        TRY(fingerprints_match(&put->prints, local, &put->old, old, &known, error));
    if (known) {
        put->packer.done += local->size;
        return keep(put, old, error);
    }
    TRY(listing_add(&put->next, local, error));
    put->source.failed = false;
    if (!put->input.path)
        return pack_stream(put, &packing, error);
    status result = open_and_pack(put, &packing, error);
    bool inner = strcmp(local->name, put->name) != 0;
    bool ours = error->system == EMFILE || error->system == ENFILE || error->system == ENOMEM;
    if (result == ERR_NOT_FOUND ||
        (result != OK && put->source.failed && put->skips && inner && !ours))
        return give_up_file(put, local, result == ERR_NOT_FOUND, error);
    if (result != OK && put->source.failed && inner && !ours)
        return FAIL(error, result, "%s; --skip-unreadable goes on without it", error->message);
    return result;
}

/* Adds what is to be stored for one name. What cannot be read stays as it was stored. */
static status take_name(struct put *put, const struct entry *local, const struct entry *old,
                        struct error *error)
{
    if (local && local->unreadable) {
        put->skipped = local->name;
        put->client->stored.skipped++;
    } else if (local && local->type == ENTRY_FILE) {
        TRY(take_file(put, local, old && old->type == ENTRY_FILE ? old : NULL, error));
    } else if (local) {
        TRY(listing_add(&put->next, local, error));
        struct entry *entry = listing_last(&put->next);
        bool same = old && old->type == entry->type &&
                    (!entry->target || strcmp(entry->target, old->target) == 0);
        entry->epoch = same ? old->epoch : put->epoch;
    }
    return old && put->skipped && name_is_within(old->name, put->skipped) ? keep(put, old, error)
                                                                          : OK;
}

static void announce(const ismr *client, const struct entry *entry, const char *change)
{
    if (client->on_change)
        client->on_change(client->change_context, entry->name, change);
}

/* Counts and announces the files that differ, and says whether any entry does. */
static bool survey_changes(const struct put *put)
{
    ismr_stored *summary = &put->client->stored;
    bool any = false;
    for (struct pairing pair = {0}; pairing_next(&pair, &put->old, &put->next);) {
        if (pair.left && pair.right && entries_equal(&put->old, pair.left, &put->next, pair.right))
            continue;
        bool was_file = pair.left && pair.left->type != ENTRY_DIRECTORY;
        any = true;
        if (pair.right && pair.right->type != ENTRY_DIRECTORY) {
            summary->changed++;
            announce(put->client, pair.right, was_file ? "changed" : "added");
        } else if (was_file) {
            summary->removed++;
            announce(put->client, pair.left, "removed");
        }
    }
    return any;
}

static status prepare(struct put *put, struct store *store, struct error *error)
{
    const struct listing *found = put->input.found;
    put_free(put);
    put->client->stored = (ismr_stored){0};
    put->skipped = NULL;
    put->packer = (struct packer){
        .store = store, .dry = put->dry, .distrusts = store->memory->record.distrust.lost};
    put->source =
        (struct source){put->input.fd, put->input.command ? "the command's output" : "the input",
                        .observer = &put->client->observer};
    put->epoch = replicas_revision(&store->memory->replicas, true).epoch;
    randombytes_buf(&put->stamp, sizeof put->stamp);
    for (size_t i = 0; i < listing_size(found); i++) {
        const struct entry *entry = &listing_entries(found)[i];
        put->packer.total += entry->type == ENTRY_FILE ? entry->size : 0;
        put->client->stored.files += entry->type != ENTRY_DIRECTORY && !entry->unreadable;
    }
    TRY(store_check_parents(store, put->name, error));
    TRY(directory_list(&store->directory, put->name, &put->old, error));
    TRY(buffer_reserve(&put->next.entries, found->entries.size, error));
    fingerprints_open(&put->prints, store, put->name);
    if (put->packer.distrusts && listing_size(&put->old) > 0)
        observer_notice(&put->client->observer,
                        "some data of '%s' was found damaged, so everything is sent again until "
                        "`ismr verify` or `ismr repair` finds none",
                        store->memory->record.name);
    if (listing_size(&put->old) == 0 && !put->dry)
        store_warn_if_slow(store, put->packer.total);
    return packer_open(&put->packer, put->name, error);
}

static status run(struct store *store, void *context, struct error *error)
{
    struct put *put = context;
    TRY(prepare(put, store, error));
    for (struct pairing pair = {0}; pairing_next(&pair, put->input.found, &put->old);)
        TRY(take_name(put, pair.left, pair.right, error));
    bool differs = survey_changes(put);
    if (put->dry)
        return OK;
    /* With nothing to change, success still says that the daemons hold the data. */
    TRY(differs || leftovers_size(&put->packer.leftovers) > 0
            ? packer_finish(&put->packer, &put->old, &put->next, error)
            : catch_up_require(store->memory, error));
    if (listing_size(&put->next) > 1 || put->packer.total >= FINGERPRINTED_BYTES)
        fingerprints_save(&put->prints);
    return OK;
}

status put(ismr *client, const char *store_name, struct put_input input, struct error *error)
{
    uint64_t sent = client->observer.sent;
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    SCOPED(put_free)
    struct put put = {.client = client,
                      .input = input,
                      .name = listing_entries(input.found)->name,
                      .dry = option_text(&client->options, OPTION_DRY_RUN) != NULL,
                      .skips = option_text(&client->options, OPTION_SKIP_UNREADABLE) != NULL};
    if (put.dry)
        return store_read(&client->home, store_name, STORE_READ, STORE_FILES, run, &put, error);
    TRY(store_open(&store, &client->home, store_name, STORE_FILES, error));
    TRY(run(&store, &put, error));
    client->stored.sent_bytes = client->observer.sent - sent;
    return OK;
}
