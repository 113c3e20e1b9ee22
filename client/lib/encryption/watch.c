#include "client/lib/encryption/watch.h"

#include <uv.h>

#include "client/lib/replication/catch_up.h"
#include "common/base/clock.h"

#define SLOWEST_POLL_MS 250
/* After the last slot a daemon computes its digest, which shows no progress. It is given a
 * millisecond for this many bytes, besides the timeout. */
#define DIGESTED_BYTES_A_MS (32 * MIB)

struct watch {
    struct memory *memory;
    struct dropouts *dropouts;
    uint64_t left[MAX_SERVERS], advanced_ms[MAX_SERVERS];
    /* When the latest survey began. Stalls are judged as of then, since one slow daemon can make
     * the others' reports old by the time that the survey ends. */
    uint64_t asked_ms;
};

status dropouts_result(const struct dropouts *dropouts, struct error *error)
{
    if (!dropouts->daemons)
        return OK;
    *error = dropouts->reasons[__builtin_ctz(dropouts->daemons)];
    return error->status;
}

uint32_t watch_working(const struct survey *survey)
{
    return survey_select(survey, STANDING_ROTATING) | survey_sweeping(survey);
}

/* Gives the slots that the daemon has left, and makes it a dropout if it has stopped. Changes may
 * alter its total meanwhile, but never add to what is left. */
static uint64_t follow(struct watch *watch, unsigned index)
{
    const struct memory *memory = watch->memory;
    const struct snapshot *now = &memory->record.now;
    const Ismr__Update *update = memory->survey.replica[index].report->update;
    const char *url = peers_url(memory->replicas.peers, index)->text;
    const Ismr__Progress *progress = update->progress;
    uint64_t left =
        progress ? progress->total - min64(progress->done, progress->total) : now->slots;
    if (left < watch->left[index]) {
        watch->left[index] = left;
        watch->advanced_ms[index] = clock_ms();
    }
    uint64_t patience_ms = memory->observer->timeout_ms +
                           (left == 0 ? now->slots * now->slot_bytes / DIGESTED_BYTES_A_MS : 0);
    struct error reason;
    if (update->error[0]) {
        for (char *c = update->error; *c; c++)
            if (*c < ' ' || *c > '~')
                *c = '?';
        error_set(&reason, ERR_UNAVAILABLE, 0, "%s cannot go on rotating: %.300s", url,
                  update->error);
        dropouts_add(watch->dropouts, index, &reason);
    } else if (watch->asked_ms > watch->advanced_ms[index] + patience_ms) {
        error_set(&reason, ERR_UNAVAILABLE, 0,
                  "%s has made no progress in the rotation; try again, or raise --timeout", url);
        dropouts_add(watch->dropouts, index, &reason);
    }
    return watch->left[index];
}

status watch_rotation(struct memory *memory, uint32_t daemons, struct dropouts *dropouts,
                      struct error *error)
{
    const struct snapshot *now = &memory->record.now;
    uint64_t start = clock_ms();
    struct watch watch = {.memory = memory, .dropouts = dropouts};
    FOR_PEERS (i, daemons) {
        watch.left[i] = now->slots;
        watch.advanced_ms[i] = start;
    }
    for (uint32_t working;
         (working = watch_working(&memory->survey) & daemons & ~dropouts->daemons);) {
        uint64_t most = 0, total = now->slots - now->vacant;
        FOR_PEERS (i, working)
            most = max64(most, follow(&watch, i));
        TRY(observer_progress(memory->observer, "rotating",
                              (total - min64(most, total)) * now->slot_bytes,
                              total * now->slot_bytes, error));
        /* Polling slows as the work lasts, so it adds little time and little traffic. */
        uv_sleep((unsigned)min64(2 + (clock_ms() - start) / 64, SLOWEST_POLL_MS));
        watch.asked_ms = clock_ms();
        TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    }
    return OK;
}
