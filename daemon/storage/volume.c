#include "daemon/storage/volume.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

#include "daemon/base/log.h"
#include "daemon/base/messages.h"
#include "daemon/storage/record_file.h"

#define MAX_PLACES ((uint64_t)1 << 24)

struct volume *volume_new(const struct folder *folder, uint64_t number)
{
    struct volume *volume = malloc(sizeof *volume);
    if (!volume)
        return NULL;
    /* A stream of reads must not keep a rotation from beginning or ending. */
    *volume = (struct volume){.references = 1,
                              .folder = *folder,
                              .number = number,
                              .use = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
                              .mapping = PTHREAD_MUTEX_INITIALIZER,
                              .threads = THREAD_SHARE_INIT,
                              .lock = PTHREAD_MUTEX_INITIALIZER};
    snprintf(volume->path, sizeof volume->path, "%.*s/%" PRIu64 INDEX_SUFFIX,
             PATH_MAX - BLOB_NAME_BYTES, folder->path, number);
    return volume;
}

struct contents *contents_hold(struct contents *contents)
{
    volume_of(contents)->references++;
    return contents;
}

void contents_drop(struct contents *contents)
{
    if (contents && --volume_of(contents)->references == 0)
        free(contents);
}

bool contents_damaged(const struct contents *contents)
{
    return volume_of(contents)->damaged;
}

void stored_assign(struct stored *to, const struct stored *from)
{
    struct stored earlier = *to;
    *to = from ? *from : (struct stored){0};
    if (to->contents) {
        contents_hold(to->contents);
        meta_hold(to->shared);
    }
    contents_drop(earlier.contents);
    meta_drop(&earlier.shared);
}

void volume_describe(struct volume *volume, struct stored *stored)
{
    stored_assign(stored, &(struct stored){(struct contents *)volume, volume_meta(volume),
                                           volume->meta->label_hash, volume->meta});
}

static void close_parts(struct volume *volume)
{
    VOLUME_USE(volume, true);
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    struct converter *converter = atomic_exchange(&locked->converter, NULL);
    if (converter)
        converter->free(converter);
    sodium_memzero(volume->keys, sizeof volume->keys);
    index_close(volume->index);
    volume->index = NULL;
    snapshot_drop(&volume->snapshot);
    meta_drop(&volume->meta);
    for (size_t left = segments_size(&volume->segments); left > 0; left--)
        segments_forget(&volume->segments, segments_data(&volume->segments)[left - 1]);
    segments_free(&volume->segments);
    buffer_free(&volume->undo);
}

void volume_close(struct volume **volume)
{
    if (!*volume)
        return;
    (*volume)->closed = true;
    close_parts(*volume);
    contents_drop((struct contents *)*volume);
    *volume = NULL;
}

status volume_condemn(struct volume *volume, const char *why, struct error *error)
{
    if (!atomic_exchange(&volume->damaged, true))
        log_line("%s is damaged (%s); it is out of service until its owner repairs it",
                 volume->path, why);
    return FAIL(error, ERR_CORRUPT, "the memory's index is damaged; repair it");
}

status volume_check(struct volume *volume, status result, struct error *error)
{
    return result == ERR_CORRUPT ? volume_condemn(volume, error->message, error) : result;
}

void volume_note_rot(struct volume *volume, uint64_t segment, const char *why)
{
    struct counters *counters = volume->folder.disk->counters;
    counters->rotten_runs++;
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    struct segment *found = segments_find(&locked->segments, segment);
    if (!found || found->spoilt)
        return;
    found->spoilt = true;
    counters->damaged_segments++;
    log_line("%s: segment %" PRIu64 " is damaged (%s); its owner must repair the memory",
             volume->path, segment, why);
}

struct volume *volume_use(struct volume *volume, bool alone)
{
    if (alone)
        pthread_rwlock_wrlock(&volume->use);
    else
        pthread_rwlock_rdlock(&volume->use);
    return volume;
}

void volume_end_use(struct volume **volume)
{
    pthread_rwlock_unlock(&(*volume)->use);
}

struct volume *volume_lock(struct volume *volume)
{
    pthread_mutex_lock(&volume->lock);
    return volume;
}

void volume_leave(struct volume **volume)
{
    if ((*volume)->index)
        index_rest((*volume)->index);
    pthread_mutex_unlock(&(*volume)->lock);
}

static status apply_more(struct volume *volume, void *done, struct error *error)
{
    return volume_apply(volume, volume_meta(volume)->generation, done, error);
}

status volume_make_ready(struct volume *volume, struct error *error)
{
    if (volume->damaged)
        return volume_condemn(volume, "as found earlier", error);
    if (volume->closed)
        return FAIL(error, ERR_NOT_FOUND, "the memory has been replaced");
    for (bool done = false; volume->applying; volume->applying = !done)
        TRY(volume_transact(volume, (struct transaction){.body = apply_more, .context = &done},
                            error));
    return OK;
}

status volume_require(const struct volume *volume, const Ismr__Revision *at, struct error *error)
{
    if (at && !same_revision(volume_meta(volume)->state->revision, at))
        return FAIL(error, ERR_NOT_FOUND, "the memory has just changed");
    return OK;
}

bool volume_has_generation(const struct volume *volume, uint64_t generation)
{
    const Ismr__Meta *meta = volume_meta(volume);
    return generation == meta->generation ||
           (meta->prepared.len > 0 && generation == meta_next_generation(meta));
}

status volume_require_generation(const struct volume *volume, uint64_t generation,
                                 struct error *error)
{
    return volume_has_generation(volume, generation)
               ? OK
               : FAIL(error, ERR_NOT_FOUND, "the memory has just changed");
}

status volume_check_run(struct volume *volume, enum run_table table, const struct run *run,
                        struct error *error)
{
    bool may_be_old = table == RUNS_COMMITTED && volume_meta(volume)->rotation;
    bool sound =
        run->segment == 0
            ? table == RUNS_STAGED
            : run->segment < MAX_RUNS / 2 && run->place < MAX_PLACES &&
                  run->bytes <= 2 * volume->layout.stride && run->units == volume->layout.units &&
                  (run->epoch == volume->epoch || (may_be_old && run->epoch + 1 == volume->epoch));
    return sound && run->number < MAX_RUNS ? OK
                                           : volume_condemn(volume, "a run is ill-formed", error);
}

static status check_runs(struct volume *volume, enum run_table table, const struct buffer *runs,
                         uint64_t first, uint64_t end, struct error *error)
{
    for (size_t i = 0; i < runs_size(runs); i++) {
        const struct run *run = &runs_data(runs)[i];
        const struct segment *segment = segments_find(&volume->segments, run->segment);
        TRY(volume_check_run(volume, table, run, error));
        if (run->number < first || run->number >= end)
            return volume_condemn(volume, "its runs are out of order", error);
        if (run->segment != 0 && (!segment || segment->epoch != run->epoch ||
                                  (table == RUNS_STAGED ? segment->staged : segment->live) == 0))
            return volume_condemn(volume, "a run names the wrong segment", error);
        first = run->number + 1;
    }
    return OK;
}

status volume_list(struct volume *volume, enum run_table table, uint64_t first, uint64_t end,
                   size_t most, struct buffer *runs, struct error *error)
{
    runs->size = 0;
    TRY(volume_check(volume, index_list(volume->index, table, first, end, most, runs, error),
                     error));
    return check_runs(volume, table, runs, first, end, error);
}

status volume_list_segment(struct volume *volume, uint64_t segment, struct buffer *runs,
                           struct error *error)
{
    runs->size = 0;
    TRY(volume_check(volume, index_list_segment(volume->index, segment, runs, error), error));
    return check_runs(volume, RUNS_COMMITTED, runs, 0, MAX_RUNS, error);
}

status volume_find(struct volume *volume, enum run_table table, uint64_t number, struct run *run,
                   bool *found, struct error *error)
{
    SCOPED(buffer_free) struct buffer runs = {0};
    TRY(volume_list(volume, table, number, number + 1, 1, &runs, error));
    *found = runs_size(&runs) > 0;
    *run = *found ? *runs_data(&runs) : (struct run){.number = number};
    return OK;
}

void volume_count(struct volume *volume, enum run_table table, struct segment *segment,
                  uint64_t bytes, int sign)
{
    uint64_t step = (uint64_t)(int64_t)sign;
    if (table == RUNS_STAGED) {
        segment->staged += step;
        return;
    }
    segment->live += step;
    segment->live_bytes += step * bytes;
    volume->live_runs += step;
    if (segment->epoch != volume->epoch)
        volume->old_runs += step;
}

static void outdate_snapshots(struct volume *volume)
{
    volume->moves++;
    snapshot_drop(&volume->snapshot);
}

struct counted {
    enum run_table table;
    struct segment *segment;
    uint64_t bytes;
    int sign;
};

static status count(struct volume *volume, enum run_table table, const struct run *run, int sign,
                    struct error *error)
{
    if (run->segment == 0)
        return OK;
    struct counted counted = {table, segments_find(&volume->segments, run->segment), run->bytes,
                              sign};
    TRY(buffer_append(&volume->undo, &counted, sizeof counted, error));
    volume_count(volume, table, counted.segment, counted.bytes, sign);
    if (table == RUNS_COMMITTED)
        outdate_snapshots(volume);
    return OK;
}

static status try_transaction(struct volume *volume, const struct transaction *transaction,
                              const struct buffer *record, struct error *error)
{
    status result = index_begin(volume->index, transaction->durable, error);
    if (result == OK && transaction->body)
        result = transaction->body(volume, transaction->context, error);
    if (result == OK && transaction->meta)
        result = index_put_meta(volume->index, record, error);
    result = index_end(volume->index, result, error);

    const struct counted *done = (struct counted *)volume->undo.data;
    for (size_t i = 0; result != OK && i < volume->undo.size / sizeof *done; i++)
        volume_count(volume, done[i].table, done[i].segment, done[i].bytes, -done[i].sign);
    buffer_free(&volume->undo);
    return volume_check(volume, result, error);
}

status volume_transact(struct volume *volume, struct transaction transaction, struct error *error)
{
    /* The copy is made first, since nothing may fail once the transaction is committed. */
    SCOPED(meta_drop) struct shared_meta *meta = NULL;
    SCOPED(buffer_free) struct buffer record = {0};
    if (transaction.meta) {
        TRY(meta_share(&meta, transaction.meta, error));
        TRY(record_seal(&transaction.meta->base, &record, error));
    }
    status result;
    unsigned tries = 0;
    do
        result = try_transaction(volume, &transaction, &record, error);
    while (reserve_rescues(&volume->folder.disk->reserve, result, error, &tries));
    if (result == OK && meta) {
        if (meta->record->generation != volume_meta(volume)->generation)
            outdate_snapshots(volume);
        meta_drop(&volume->meta);
        volume->meta = meta_hold(meta);
    }
    return result;
}

status volume_delete(struct volume *volume, enum run_table table, const struct run *run,
                     struct error *error)
{
    TRY(index_delete(volume->index, table, run->number, error));
    return count(volume, table, run, -1, error);
}

status volume_put(struct volume *volume, enum run_table table, const struct run *run,
                  struct error *error)
{
    struct run old;
    bool found;
    TRY(volume_find(volume, table, run->number, &old, &found, error));
    if (run->segment == 0 && table == RUNS_COMMITTED)
        return found ? volume_delete(volume, table, &old, error) : OK;
    TRY(index_put(volume->index, table, run, error));
    TRY(count(volume, table, &old, -1, error));
    return count(volume, table, run, 1, error);
}

status volume_add_failed_slots(struct volume *volume, uint64_t slots, struct error *error)
{
    return slots == 0 ? OK
                      : index_put_counter(volume->index, COUNTER_FAILED_SLOTS,
                                          volume->failed_slots + slots, error);
}

status volume_apply(struct volume *volume, uint64_t generation, bool *done, struct error *error)
{
    SCOPED(buffer_free) struct buffer runs = {0};
    TRY(volume_list(volume, RUNS_STAGED, 0, MAX_RUNS, CHUNK_RUNS, &runs, error));
    for (size_t i = 0; i < runs_size(&runs); i++) {
        TRY(volume_put(volume, RUNS_COMMITTED, &runs_data(&runs)[i], error));
        TRY(volume_delete(volume, RUNS_STAGED, &runs_data(&runs)[i], error));
    }
    *done = runs_size(&runs) < CHUNK_RUNS;
    return index_put_counter(volume->index, COUNTER_APPLYING, *done ? 0 : generation, error);
}

static status claim_garbage(struct volume *volume, bool all, struct segments *garbage,
                            struct error *error)
{
    VOLUME_ENTER(volume, error);
    FOR_SEGMENTS(segment, &volume->segments)
    {
        if (!segment_is_garbage(segment) || segment->removing || (!all && segment->spared))
            continue;
        if (!all && segment->viewers > 0)
            volume->untidy = true;
        else
            TRY(segments_append(garbage, segment, error));
    }
    if (segments_size(garbage) > 0 && !index_is_durable(volume->index))
        TRY(volume_transact(volume, (struct transaction){.durable = true}, error));
    FOR_SEGMENTS(segment, garbage)
    segment->removing = true;
    return OK;
}

status volume_collect(struct volume *volume, bool all, struct error *error)
{
    struct disk *disk = volume->folder.disk;
    SCOPED(segments_free) struct segments garbage = {0};
    status result = claim_garbage(volume, all, &garbage, error);
    bool claimed = result == OK;
    /* Removing a blob is slow, so it is done without the lock. */
    FOR_SEGMENTS(segment, &garbage)
    {
        char name[BLOB_NAME_BYTES];
        segment_name(name, &volume->folder, volume->number, segment->number);
        if (result == OK)
            result = disk->blobs.remove(&disk->blobs, name, error);
        SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
        segment->removing &= !claimed;
        if (result == OK && !locked->closed)
            segments_forget(&volume->segments, segment);
    }
    if (result != OK)
        volume->untidy = true;
    return result;
}
