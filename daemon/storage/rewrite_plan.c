#include "daemon/storage/rewrite_plan.h"

/* A segment is compacted once one part in this many is dead. */
#define DEAD_SHARE 6
/* But not until such segments waste this part of a full one, as most small changes leave some. */
#define LEAST_WASTE_SHARE 32
/* Segments under a quarter of the full size are merged once there are this many. */
#define MOST_SMALL_SEGMENTS 16

static bool is_free(const struct segment *segment)
{
    return segment->live > 0 && segment->staged == 0 && !segment->writing && !segment->claimed;
}

/* A copy would turn rotten bytes into lost ones, which only a rotation has to do. */
static bool may_compact(const struct segment *segment)
{
    return is_free(segment) && !segment->spoilt;
}

static bool is_wasteful(const struct segment *segment)
{
    return may_compact(segment) && segment->live < segment->places &&
           segment->live_bytes * DEAD_SHARE <= segment->bytes * (DEAD_SHARE - 1);
}

static bool is_small(const struct segment *segment, uint64_t capacity)
{
    return may_compact(segment) && segment->live * 4 < capacity;
}

static status choose_sources(struct rewrite *rewrite, struct error *error)
{
    const struct volume *volume = rewrite->volume;
    uint64_t full = volume->folder.disk->segment_bytes, capacity = full / volume->layout.stride;
    uint64_t waste = 0, small = 0;
    FOR_SEGMENTS(segment, &volume->segments)
    {
        waste += is_wasteful(segment) ? segment->bytes - segment->live_bytes : 0;
        small += is_small(segment, capacity);
    }
    FOR_SEGMENTS(segment, &volume->segments)
    {
        bool wanted = volume_meta(volume)->rotation
                          ? is_free(segment) && segment->epoch != volume->epoch
                          : (is_wasteful(segment) && waste >= full / LEAST_WASTE_SHARE) ||
                                (is_small(segment, capacity) && small >= MOST_SMALL_SEGMENTS);
        wanted &= !rewrite->lent || (segment->epoch != volume->epoch && !segment->doubtful);
        if (!wanted || (rewrite->count > 0 && rewrite->count + segment->live > capacity))
            continue;
        TRY(segments_append(&rewrite->sources, segment, error));
        segment->claimed = true;
        rewrite->count += segment->live;
    }
    return OK;
}

static status plan(struct rewrite *rewrite, enum rewrite_outcome *outcome, struct error *error)
{
    struct volume *volume = rewrite->volume;
    VOLUME_ENTER(volume, error);
    TRY(choose_sources(rewrite, error));
    uint64_t bytes = rewrite->count * volume->layout.stride;
    bool takes_room = bytes > 0 && !rewrite->lent;
    if (bytes == 0 || (takes_room && !reserve_promise(&volume->folder.disk->reserve, bytes))) {
        *outcome = bytes == 0 ? REWRITE_NOTHING : REWRITE_LATER;
        return OK;
    }
    rewrite->promised = takes_room ? bytes : 0;
    if (!(rewrite->moves = calloc(rewrite->count, sizeof *rewrite->moves)))
        return FAIL_MEMORY(error);
    SCOPED(buffer_free) struct buffer runs = {0};
    struct move *move = rewrite->moves;
    FOR_SEGMENTS(segment, &rewrite->sources)
    {
        TRY(volume_list_segment(volume, segment->number, &runs, error));
        bool sound = runs_size(&runs) == segment->live;
        for (size_t i = 0; sound && i < runs_size(&runs); i++, move++) {
            move->from = runs_data(&runs)[i];
            sound = move->from.segment == segment->number;
        }
        if (!sound)
            return volume_condemn(volume, "a segment's runs are not all listed", error);
    }
    return OK;
}

status rewrite_plan(struct rewrite **rewrite, struct volume *volume, bool lent,
                    enum rewrite_outcome *outcome, struct error *error)
{
    if (!(*rewrite = malloc(sizeof **rewrite)))
        return FAIL_MEMORY(error);
    **rewrite = (struct rewrite){.volume = volume,
                                 .lent = lent,
                                 .epoch = volume->epoch,
                                 .writer = {.volume = volume, .may_use_reserve = true}};
    volume->threads.jobs += !lent;
    *outcome = REWRITE_ADVANCED;
    return plan(*rewrite, outcome, error);
}

static status move_runs(struct volume *volume, void *context, struct error *error)
{
    const struct rewrite *rewrite = context;
    for (size_t i = 0; i < rewrite->count; i++) {
        const struct move *move = &rewrite->moves[i];
        struct run now;
        bool found;
        TRY(volume_find(volume, RUNS_COMMITTED, move->from.number, &now, &found, error));
        if (now.segment == move->from.segment)
            TRY(volume_put(volume, RUNS_COMMITTED, &move->to, error));
    }
    return volume_add_failed_slots(volume, rewrite->failed_slots, error);
}

status rewrite_commit(struct rewrite *rewrite, struct error *error)
{
    struct volume *volume = rewrite->volume;
    VOLUME_ENTER(volume, error);
    TRY(volume_transact(volume, (struct transaction){true, NULL, move_runs, rewrite}, error));
    volume->failed_slots += rewrite->failed_slots;
    volume->converted -= rewrite->converted;
    rewrite->converted = 0;
    if (!volume_meta(volume)->rotation)
        volume->folder.disk->counters->compacted_bytes += rewrite->writer.bytes;
    return OK;
}

void rewrite_close(struct rewrite **open)
{
    struct rewrite *rewrite = *open;
    if (!rewrite)
        return;
    struct volume *volume = rewrite->volume;
    writer_release(&rewrite->writer);
    struct volume *locked = volume_lock(volume);
    FOR_SEGMENTS(segment, &rewrite->sources)
    segment->claimed = false;
    volume_leave(&locked);
    volume->threads.jobs -= !rewrite->lent;
    volume->converted -= rewrite->converted;
    reserve_withdraw(&volume->folder.disk->reserve, rewrite->promised);
    segments_free(&rewrite->sources);
    portion_list_free(&rewrite->portions);
    free(rewrite->moves);
    free(rewrite);
    *open = NULL;
}

void rewrite_abandon(struct rewrite **rewrite)
{
    if (!*rewrite)
        return;
    VOLUME_USE((*rewrite)->volume, false);
    (*rewrite)->volume->untidy = true; /* a worker may have written its segment */
    rewrite_close(rewrite);
}
