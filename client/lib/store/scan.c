#include "client/lib/store/scan.h"

#include "client/lib/replication/reads.h"
#include "common/base/scope.h"

#define WINDOW 32          /* stretches in flight, at most */
#define DAEMONS_A_WINDOW 4 /* more daemons than this share their windows' memory */

struct window {
    struct {
        struct reads reads;
        size_t count;
    } stretches[WINDOW];
    size_t started, finished;
    uint64_t next;      /* the first slot that has not been asked for */
    uint64_t in_flight; /* slots */
};

static void window_free(struct window **window)
{
    for (size_t i = 0; *window && i < WINDOW; i++)
        reads_end(&(*window)->stretches[i].reads);
    free(*window);
}

/* The first stretch from `slot` on. It has no slots if there is none. */
static struct span find_stretch(const struct scan *scan, uint64_t slot)
{
    uint64_t end = scan->memory->record.now.slots;
    const struct span *span = scan->only ? spans_from(scan->only, slot) : NULL;
    if (scan->only && !span)
        return (struct span){0};
    if (span)
        slot = max64(slot, span->first - (scan->exact ? 0 : span->first % scan->capacity));
    if (span && scan->exact)
        end = min64(end, span->first + span->count);
    end = min64(end, slot - slot % scan->capacity + scan->capacity);
    return (struct span){slot, end - min64(end, slot), 1};
}

static uint64_t window_slots(const struct scan *scan)
{
    uint64_t bytes = 0;
    FOR_PEERS (daemon, scan->daemons)
        bytes = max64(bytes, peers_window(scan->memory->replicas.peers, daemon));
    return bytes / divide_up(peer_total(scan->daemons), DAEMONS_A_WINDOW) /
           scan->memory->record.now.slot_bytes;
}

static status fill_window(const struct scan *scan, struct window *window, struct error *error)
{
    for (struct span next; (next = find_stretch(scan, window->next)).count > 0;) {
        size_t asked = window->started - window->finished;
        if (asked == WINDOW || (asked >= 2 && window->in_flight >= window_slots(scan)))
            break;
        struct reads *reads = &window->stretches[window->started % WINDOW].reads;
        window->stretches[window->started++ % WINDOW].count = next.count;
        window->next = next.first + next.count;
        window->in_flight += next.count;
        TRY(reads_open(reads, &scan->memory->replicas, next.first, error));
        reads->hashes = scan->hashes;
        FOR_PEERS (daemon, scan->daemons) {
            const Ismr__State *state = scan->memory->survey.replica[daemon].report->state;
            if (next.first < state->slots)
                reads_start(reads, daemon, *state->revision,
                            min64(next.count, state->slots - next.first));
        }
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
    SCOPED(window_free) struct window *window = scoped_calloc(1, sizeof *window);
    if (!window)
        return FAIL_MEMORY(error);
    TRY(fill_window(scan, window, error));
    while (window->finished < window->started) {
        struct reads *reads = &window->stretches[window->finished % WINDOW].reads;
        struct stretch stretch = {.first = reads->first,
                                  .count = window->stretches[window->finished % WINDOW].count};
        TRY(receive(scan, &stretch, reads, error));
        TRY(scan->take(scan->context, &stretch, error));
        reads_end(reads);
        window->finished++;
        window->in_flight -= stretch.count;
        TRY(fill_window(scan, window, error));
        TRY(observer_progress(scan->memory->observer, scan->task,
                              (stretch.first + stretch.count) * now->slot_bytes,
                              now->slots * now->slot_bytes, error));
    }
    return OK;
}
