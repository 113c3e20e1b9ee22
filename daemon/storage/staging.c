#include "daemon/storage/staging.h"

#include <time.h>

#include "daemon/base/messages.h"

/* Any change may take this many runs from the reserve, though it is prepared there only if it makes
 * the memory shorter. That is how a client of release 0.1.0 frees space. */
#define SHRINKING_RUNS 4

static status unstage_runs(struct volume *volume, void *runs, struct error *error)
{
    for (size_t i = 0; i < runs_size(runs); i++)
        TRY(volume_delete(volume, RUNS_STAGED, &runs_data(runs)[i], error));
    return OK;
}

static status stage_runs(struct volume *volume, void *runs, struct error *error)
{
    for (size_t i = 0; i < runs_size(runs); i++)
        TRY(volume_put(volume, RUNS_STAGED, &runs_data(runs)[i], error));
    return OK;
}

static status stage_as_zeros(struct volume *volume, void *runs, struct error *error)
{
    for (size_t i = 0; i < runs_size(runs); i++)
        TRY(volume_put(volume, RUNS_STAGED, &(struct run){.number = runs_data(runs)[i].number},
                       error));
    return OK;
}

/* Gives a table's runs from `first` to before `end` to `body`, in one transaction for each chunk.
 * Readers get their turn between those. */
static status for_chunks(struct volume *volume, enum run_table table, uint64_t first, uint64_t end,
                         status (*body)(struct volume *, void *, struct error *),
                         struct error *error)
{
    SCOPED(buffer_free) struct buffer runs = {0};
    do {
        VOLUME_ENTER(volume, error);
        TRY(volume_list(volume, table, first, end, CHUNK_RUNS, &runs, error));
        if (runs_size(&runs) == 0)
            break;
        TRY(volume_transact(volume, (struct transaction){.body = body, .context = &runs}, error));
        first = runs_data(&runs)[runs_size(&runs) - 1].number + 1;
    } while (runs_size(&runs) == CHUNK_RUNS);
    return OK;
}

status staging_zero_runs(struct volume *volume, uint64_t first, uint64_t end, struct error *error)
{
    TRY(for_chunks(volume, RUNS_STAGED, first, end, stage_as_zeros, error));
    return for_chunks(volume, RUNS_COMMITTED, first, end, stage_as_zeros, error);
}

static status unprepare(struct volume *volume, struct error *error)
{
    VOLUME_ENTER(volume, error);
    Ismr__Meta meta = *volume_meta(volume);
    if (meta.prepared.len == 0)
        return OK;
    meta.prepared = message_bytes(NULL, 0);
    meta.next = NULL;
    return volume_transact(volume, (struct transaction){.durable = true, .meta = &meta}, error);
}

/* A failure to remove garbage is no failure of the change. A later rewrite_step tries again. */
static void tidy(struct volume *volume)
{
    struct error ignored;
    ignore(volume_collect(volume, false, &ignored));
    reserve_top_up(&volume->folder.disk->reserve);
}

status staging_discard(struct volume *volume, struct error *error)
{
    TRY(unprepare(volume, error));
    TRY(for_chunks(volume, RUNS_STAGED, 0, MAX_RUNS, unstage_runs, error));
    tidy(volume);
    return OK;
}

status staging_begin(struct staging *staging, struct volume *volume, bool removes,
                     struct error *error)
{
    const Ismr__State *state = volume_meta(volume)->state;
    *staging = (struct staging){.volume = volume,
                                .removes = removes,
                                .reach = state ? state->slots : 0,
                                .writer.volume = volume,
                                .reader.volume = volume};
    /* Any staged runs that a failure has left would become part of the new change. */
    return for_chunks(volume, RUNS_STAGED, 0, MAX_RUNS, unstage_runs, error);
}

static status flush_pending(struct staging *staging, struct error *error)
{
    if (runs_size(&staging->pending) == 0)
        return OK;
    VOLUME_ENTER(staging->volume, error);
    TRY(volume_transact(staging->volume,
                        (struct transaction){.body = stage_runs, .context = &staging->pending},
                        error));
    staging->pending.size = 0;
    return OK;
}

static status write_run(struct staging *staging, uint64_t number, const uint8_t *data,
                        struct error *error)
{
    struct disk *disk = staging->volume->folder.disk;
    struct run run = {.number = number};
    staging->writer.may_use_reserve = staging->removes || staging->runs < SHRINKING_RUNS;
    if (!staging->writer.may_use_reserve)
        TRY(reserve_fill(&disk->reserve, error));
    if (writer_is_full(&staging->writer, disk->segment_bytes)) {
        TRY(flush_pending(staging, error));
        TRY(finisher_take(&staging->finisher, &staging->writer, error));
    }
    TRY(run_describe(staging->volume, &staging->reader.tagger, data, &run, error));
    TRY(writer_append(&staging->writer, data, &run, error));
    staging->runs += run.segment != 0;
    TRY(buffer_append(&staging->pending, &run, sizeof run, error));
    return runs_size(&staging->pending) < CHUNK_RUNS ? OK : flush_pending(staging, error);
}

static status close_run(struct staging *staging, struct error *error)
{
    bool altered = staging->is_open && staging->is_altered;
    staging->is_open = false;
    return altered ? write_run(staging, staging->open_run, staging->open, error) : OK;
}

/* Finds a run as the change has it so far. */
static status find_run(struct staging *staging, uint64_t number, struct run *run,
                       struct error *error)
{
    for (size_t i = runs_size(&staging->pending); i-- > 0;) {
        *run = runs_data(&staging->pending)[i];
        if (run->number == number)
            return OK;
    }
    bool found;
    VOLUME_ENTER(staging->volume, error);
    TRY(volume_find(staging->volume, RUNS_STAGED, number, run, &found, error));
    return found ? OK : volume_find(staging->volume, RUNS_COMMITTED, number, run, &found, error);
}

static status open_run(struct staging *staging, uint64_t number, struct error *error)
{
    const struct layout *layout = &staging->volume->layout;
    if (staging->is_open && staging->open_run == number)
        return OK;
    TRY(close_run(staging, error));
    if (!staging->open && !(staging->open = malloc(layout->run_bytes)))
        return FAIL_MEMORY(error);
    status result;
    do { /* a rewrite may move the run meanwhile */
        struct run run;
        TRY(find_run(staging, number, &run, error));
        /* A segment that cannot be made durable is removed, and would then seem damaged. */
        TRY(finisher_wait_for(&staging->finisher, run.segment, error));
        result = run_read(&staging->reader, &run, 0, layout->run_slots, staging->open, error);
    } while (result == ERR_NOT_FOUND);
    TRY(result);
    staging->open_run = number;
    staging->is_open = true;
    staging->is_altered = false;
    return OK;
}

static status write_part(struct staging *staging, uint64_t first, size_t count,
                         const uint8_t *slots, struct error *error)
{
    const struct layout *layout = &staging->volume->layout;
    TRY(open_run(staging, first / layout->run_slots, error));
    uint8_t *to = staging->open + first % layout->run_slots * layout->slot_bytes;
    size_t size = count * layout->slot_bytes;
    staging->is_altered |= slots || !is_filled(to, size, 0);
    if (slots)
        memcpy(to, slots, size);
    else
        memset(to, 0, size);
    return OK;
}

static status write_whole(struct staging *staging, uint64_t first, uint64_t count,
                          const uint8_t *slots, struct error *error)
{
    staging->is_open &= staging->open_run < first || staging->open_run >= first + count;
    if (!slots) {
        TRY(flush_pending(staging, error));
        return staging_zero_runs(staging->volume, first, first + count, error);
    }
    for (uint64_t i = 0; i < count; i++)
        TRY(write_run(staging, first + i, slots + i * staging->volume->layout.run_bytes, error));
    return OK;
}

status staging_write(struct staging *staging, uint64_t first, uint64_t count, const uint8_t *slots,
                     struct error *error)
{
    const struct layout *layout = &staging->volume->layout;
    size_t in_run = layout->run_slots;
    uint64_t end = first + count;
    if (slots)
        staging->reach = max64(staging->reach, end);
    else if (end >= staging->reach) /* then the last run need not be read to be cleared */
        end = first < staging->reach ? divide_up(staging->reach, in_run) * in_run : first;

    for (uint64_t slot = first, step; slot < end; slot += step) {
        const uint8_t *data = slots ? slots + (slot - first) * layout->slot_bytes : NULL;
        bool whole = slot % in_run == 0 && end - slot >= in_run;
        step = whole ? (end - slot) / in_run * in_run : min64(end - slot, in_run - slot % in_run);
        TRY(whole ? write_whole(staging, slot / in_run, step / in_run, data, error)
                  : write_part(staging, slot, step, data, error));
    }
    return OK;
}

static uint64_t epoch_started(const Ismr__Meta *earlier, const Ismr__State *next)
{
    bool same = earlier && earlier->state->revision->epoch == next->revision->epoch;
    return same ? earlier->epoch_started : (uint64_t)time(NULL);
}

static status record_change(struct volume *volume, void *context, struct error *error)
{
    struct staging *staging = context;
    TRY(stage_runs(volume, &staging->pending, error));
    return volume_add_failed_slots(volume, staging->reader.failed_slots, error);
}

/* A change that writes slots starts a generation even if their bytes are the same, since it may be
 * mending rot that has got into a hint or a packing. */
static status choose_generation(const struct staging *staging, Ismr__Meta *meta,
                                struct error *error)
{
    SCOPED(buffer_free) struct buffer staged = {0};
    TRY(volume_list(staging->volume, RUNS_STAGED, 0, MAX_RUNS, 1, &staged, error));
    meta->keeps_slots = meta->state && meta->state->slots == meta->next->slots &&
                        runs_size(&staged) + runs_size(&staging->pending) == 0;
    if (!meta->keeps_slots)
        meta->next_generation = max64(meta->generation, meta->next_generation) + 1;
    return OK;
}

status staging_prepare(struct staging *staging, const uint8_t change[ID_BYTES],
                       const Ismr__State *next, const Ismr__Packing *packing,
                       const Ismr__Meta *replaced, struct error *error)
{
    struct volume *volume = staging->volume;
    Ismr__Meta meta = *volume_meta(volume);
    TRY(staging_write(staging, next->slots, MAX_RUNS, NULL, error));
    TRY(close_run(staging, error));
    TRY(writer_finish(&staging->writer, error));
    TRY(finisher_wait(&staging->finisher, error));
    bool shrinks = meta.state && next->slots < meta.state->slots;
    if (staging->runs > 0 && !staging->removes && !shrinks)
        TRY(reserve_fill(&volume->folder.disk->reserve, error));

    meta.prepared = message_bytes(change, ID_BYTES);
    meta.next = (Ismr__State *)next;
    if (!meta.state) {
        meta.epoch_started = epoch_started(replaced, next);
        meta.packing = (Ismr__Packing *)packing;
    }
    staging->pledged = true;
    VOLUME_ENTER(volume, error);
    TRY(choose_generation(staging, &meta, error));
    TRY(volume_transact(volume, (struct transaction){true, &meta, record_change, staging}, error));
    volume->failed_slots += staging->reader.failed_slots;
    return OK;
}

/* They may be filling the disk, and the index needs room to forget them. */
static void remove_staged_blobs(struct volume *volume)
{
    const struct blobs *blobs = &volume->folder.disk->blobs;
    SCOPED(segments_free) struct segments staged = {0};
    struct error ignored;
    struct volume *locked = volume_lock(volume);
    FOR_SEGMENTS(segment, &volume->segments)
    if (segment->staged > 0 && segment->live == 0 && !volume->applying)
        ignore(segments_append(&staged, segment, &ignored));
    volume_leave(&locked);
    FOR_SEGMENTS(segment, &staged)
    {
        char name[BLOB_NAME_BYTES];
        segment_name(name, &volume->folder, volume->number, segment->number);
        ignore(blobs->remove(blobs, name, &ignored));
    }
}

void staging_close(struct staging *staging)
{
    if (!staging->volume)
        return;
    struct error ignored;
    ignore(finisher_wait(&staging->finisher, &ignored));
    run_reader_close(&staging->reader);
    writer_release(&staging->writer);
    if (!staging->pledged && staging->runs > 0 && !staging->volume->damaged)
        remove_staged_blobs(staging->volume);
    buffer_free(&staging->pending);
    free(staging->open);
    *staging = (struct staging){0};
}

struct commit {
    uint64_t generation;
    bool done;
};

static status begin_applying(struct volume *volume, void *context, struct error *error)
{
    struct commit *commit = context;
    return volume_apply(volume, commit->generation, &commit->done, error);
}

static status commit(struct volume *volume, struct error *error)
{
    VOLUME_ENTER(volume, error);
    const Ismr__Meta *before = volume_meta(volume);
    Ismr__Meta after = *before;
    Ismr__Rotation rotation;
    int64_t growth;
    TRY(volume_check(volume, index_staged_growth(volume->index, &growth, error), error));
    after.live_runs += (uint64_t)growth;
    after.generation = meta_next_generation(before);
    after.state = before->next;
    after.change = before->prepared;
    after.next = NULL;
    after.prepared = message_bytes(NULL, 0);
    if (before->state) {
        if (after.state->revision->epoch != before->state->revision->epoch && !before->rotation)
            after.update = NULL;
        if (!same_revision(after.state->revision, before->state->revision))
            after.confirmation = message_bytes(NULL, 0);
        after.epoch_started = epoch_started(before, after.state);
    }
    if (before->rotation) {
        rotation = *before->rotation;
        rotation.escrow = message_bytes(NULL, 0);
        after.rotation = &rotation;
    }
    struct commit commit = {.generation = after.generation};
    TRY(volume_transact(volume, (struct transaction){true, &after, begin_applying, &commit},
                        error));
    volume->applying = !commit.done;
    return OK;
}

status staging_commit(struct volume *volume, struct error *error)
{
    TRY(commit(volume, error));
    tidy(volume);
    volume->untidy = true;
    return OK;
}

status storage_confirm(struct stored *stored, ProtobufCBinaryData confirmation, struct error *error)
{
    struct volume *volume = volume_of(stored->contents);
    VOLUME_ENTER(volume, error);
    Ismr__Meta meta = *volume_meta(volume);
    meta.confirmation = confirmation;
    TRY(volume_transact(volume, (struct transaction){.durable = true, .meta = &meta}, error));
    volume_describe(volume, stored);
    return OK;
}
