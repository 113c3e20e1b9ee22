#include "client/lib/encryption/samples.h"

#include <sodium.h>

#include "client/lib/encryption/inspection.h"
#include "client/lib/replication/reads.h"
#include "common/base/scope.h"

#define MAX_SAMPLES 4
#define MAX_SAMPLE_BYTES (128 * KIB) /* from each daemon, unless one slot is larger */

struct samples {
    struct memory *memory;
    Ismr__Revision at;
    size_t count;
    struct reads reads[MAX_SAMPLES];
};

status samples_ask(struct samples **samples, struct memory *memory, const struct spans *occupied,
                   uint32_t daemons, bool latest, struct error *error)
{
    struct samples *made = *samples = calloc(1, sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    made->memory = memory;
    made->at = replicas_revision(&memory->replicas, latest);
    made->count = max64(1, min64(MAX_SAMPLES, MAX_SAMPLE_BYTES / memory->record.now.slot_bytes));
    uint64_t slots[MAX_SAMPLES];
    randombytes_buf(slots, sizeof slots);
    for (size_t n = 0; n < made->count; n++) {
        TRY(reads_open(&made->reads[n], &memory->replicas,
                       spans_slot_at(occupied, slots[n] % spans_total(occupied)), error));
        FOR_PEERS (daemon, daemons)
            reads_start(&made->reads[n], daemon, made->at, 1);
    }
    return OK;
}

status samples_renew(struct samples *samples, uint32_t daemons, struct error *error)
{
    for (size_t n = 0; n < samples->count; n++) {
        struct round *round = &samples->reads[n].round;
        TRY(round_await(round, daemons, error));
        FOR_PEERS (daemon, daemons & round->failed)
            if ((round->conflicted & bit(daemon)) ||
                round->calls[daemon].code == ISMR__CODE__CODE_NOT_FOUND)
                reads_start(&samples->reads[n], daemon, samples->at, 1);
    }
    return OK;
}

void samples_end(struct samples **samples)
{
    for (size_t n = 0; *samples && n < MAX_SAMPLES; n++)
        reads_end(&(*samples)->reads[n]);
    free(*samples);
    *samples = NULL;
}

static status inspect_sample(struct inspection *inspection, const struct survey *survey,
                             struct reads *sample, uint32_t daemons, struct dropouts *dropouts,
                             struct error *error)
{
    const char *name = survey->replicas->record->name;
    TRY(inspection_begin(inspection, sample->first, 1, error));
    FOR_PEERS (daemon, daemons & ~dropouts->daemons) {
        uint8_t *slot;
        status result = reads_wait(sample, daemon, &slot, error);
        if (result != OK && !(sample->round.failed & bit(daemon)))
            return result;
        if (result == OK)
            TRY(inspection_add(inspection, served_by(survey, daemon, slot, 1), error));
        if (result == OK && inspection_is_rotten(inspection, daemon))
            result =
                FAIL(error, ERR_CORRUPT,
                     "%s has a damaged copy of '%s'. The old key is kept; run `ismr repair %s`",
                     peers_url(survey->replicas->peers, daemon)->text, name, name);
        if (result != OK)
            dropouts_add(dropouts, daemon, error);
    }
    inspection_judge(inspection);
    return OK;
}

status samples_inspect(struct samples *samples, struct trust *trust, uint32_t daemons,
                       struct dropouts *dropouts, struct error *error)
{
    struct memory *memory = samples->memory;
    SCOPED(inspection_close) struct inspection *inspection = NULL;
    TRY(inspection_open(&inspection, memory, trust, NULL, 1, error));
    /* All the samples are awaited, whatever the verdicts on the earlier ones. */
    for (size_t n = 0; n < samples->count; n++)
        TRY(inspect_sample(inspection, &memory->survey, &samples->reads[n], daemons, dropouts,
                           error));
    return OK;
}
