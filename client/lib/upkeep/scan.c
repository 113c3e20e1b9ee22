#include "client/lib/upkeep/scan.h"

#include "common/base/scope.h"

/* The next stretch is on its way while one is taken. */
struct reads {
    struct call calls[2][MAX_SERVERS];
};

static void reads_end(struct reads **reads)
{
    for (unsigned i = 0; *reads && i < MAX_SERVERS; i++) {
        call_end(&(*reads)->calls[0][i]);
        call_end(&(*reads)->calls[1][i]);
    }
    free(*reads);
}

/* How many of the slots from `first` on make a stretch, in a copy that has `slots` in all. */
static size_t count_from(const struct scan *scan, uint64_t first, uint64_t slots)
{
    slots = min64(slots, scan->replicas->record.now.slots);
    return first < slots ? min64(scan->capacity, slots - first) : 0;
}

static void request(const struct scan *scan, uint64_t first, struct call *calls)
{
    FOR_PEERS (daemon, scan->daemons) {
        const Ismr__State *state = scan->replicas->replica[daemon].report->state;
        size_t count = count_from(scan, first, state->slots);
        if (count > 0)
            replicas_read_at(scan->replicas, daemon, state->revision, first, count, &calls[daemon]);
    }
}

static status receive(const struct scan *scan, struct stretch *stretch, struct call *calls,
                      struct error *error)
{
    FOR_PEERS (daemon, scan->daemons) {
        struct replica *replica = &scan->replicas->replica[daemon];
        struct call *call = &calls[daemon];
        size_t count = count_from(scan, stretch->first, replica->report->state->slots);
        stretch->counts[daemon] = count;
        if (count == 0)
            continue;
        status result =
            replicas_read_wait(scan->replicas, call, count, &stretch->slots[daemon], error);
        if (result != OK && call->done) {
            bool damaged = result == ERR_CORRUPT || call->code == ISMR__CODE__CODE_DAMAGED;
            replica->standing = damaged ? STANDING_DAMAGED : STANDING_DOWN;
            replica->report = NULL;
            replica->call.error = *error;
        }
        TRY(result);
    }
    return OK;
}

status scan_run(const struct scan *scan, struct error *error)
{
    const struct snapshot *now = &scan->replicas->record.now;
    SCOPED(reads_end) struct reads *reads = scoped_calloc(1, sizeof *reads);
    if (!reads)
        return FAIL_MEMORY(error);
    struct stretch stretch = {0};
    request(scan, 0, reads->calls[0]);
    for (unsigned turn = 0; stretch.first < now->slots; stretch.first += stretch.count, turn ^= 1) {
        stretch.count = count_from(scan, stretch.first, now->slots);
        request(scan, stretch.first + stretch.count, reads->calls[turn ^ 1]);
        TRY(receive(scan, &stretch, reads->calls[turn], error));
        TRY(scan->take(scan->context, &stretch, error));
        TRY(observer_progress(scan->replicas->observer, scan->task,
                              (stretch.first + stretch.count) * now->slot_bytes,
                              now->slots * now->slot_bytes, error));
    }
    return OK;
}
