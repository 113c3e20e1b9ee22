#include "client/lib/upkeep/scan.h"

#include "client/lib/replication/reads.h"
#include "common/base/scope.h"

/* There are two, so that the next stretch is on its way while one is taken. */
static void both_end(struct reads (*reads)[2])
{
    reads_end(&(*reads)[0]);
    reads_end(&(*reads)[1]);
}

/* How many of the slots from `first` on make a stretch, in a copy that has `slots` in all. */
static size_t count_from(const struct scan *scan, uint64_t first, uint64_t slots)
{
    slots = min64(slots, scan->memory->record.now.slots);
    return first < slots ? min64(scan->capacity, slots - first) : 0;
}

/* Where the first stretch from `slot` on begins. */
static uint64_t stretch_from(const struct scan *scan, uint64_t slot)
{
    const struct span *span = scan->only ? spans_from(scan->only, slot) : NULL;
    return span && span->first > slot ? span->first - span->first % scan->capacity : slot;
}

static status request(const struct scan *scan, uint64_t first, struct reads *reads,
                      struct error *error)
{
    TRY(reads_open(reads, &scan->memory->replicas, first, error));
    FOR_PEERS (daemon, scan->daemons) {
        const Ismr__State *state = scan->memory->survey.replica[daemon].report->state;
        size_t count = count_from(scan, first, state->slots);
        if (count > 0)
            reads_start(reads, daemon, *state->revision, count);
    }
    return OK;
}

static status receive(const struct scan *scan, struct stretch *stretch, struct reads *reads,
                      struct error *error)
{
    struct survey *survey = &scan->memory->survey;
    memset(stretch->counts, 0, sizeof stretch->counts);
    FOR_PEERS (daemon, reads->round.ask) {
        stretch->counts[daemon] = reads->asked[daemon].count;
        status result = reads_wait(reads, daemon, &stretch->slots[daemon], error);
        if (reads->round.failed & bit(daemon)) {
            bool damaged = result == ERR_CORRUPT ||
                           reads->round.calls[daemon].code == ISMR__CODE__CODE_DAMAGED;
            survey_demote(survey, daemon, damaged ? STANDING_DAMAGED : STANDING_DOWN, error);
            survey->replica[daemon].report = NULL;
        }
        TRY(result);
    }
    return OK;
}

status scan_run(const struct scan *scan, struct error *error)
{
    const struct snapshot *now = &scan->memory->record.now;
    SCOPED(both_end) struct reads reads[2] = {0};
    uint64_t next = stretch_from(scan, 0);
    TRY(request(scan, next, &reads[0], error));
    for (unsigned turn = 0; next < now->slots; turn ^= 1) {
        struct stretch stretch = {.first = next, .count = count_from(scan, next, now->slots)};
        next = stretch_from(scan, stretch.first + stretch.count);
        TRY(request(scan, next, &reads[turn ^ 1], error));
        TRY(receive(scan, &stretch, &reads[turn], error));
        TRY(scan->take(scan->context, &stretch, error));
        TRY(observer_progress(scan->memory->observer, scan->task,
                              (stretch.first + stretch.count) * now->slot_bytes,
                              now->slots * now->slot_bytes, error));
    }
    return OK;
}
