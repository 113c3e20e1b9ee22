#include "client/lib/encryption/samples.h"

#include <sodium.h>

#include "client/lib/encryption/inspection.h"
#include "client/lib/replication/reads.h"
#include "common/base/scope.h"

#define MAX_SAMPLES 4
#define MAX_SAMPLE_BYTES (128 * KIB) /* from each daemon, unless one slot is larger */

static void samples_free(struct reads **samples)
{
    for (size_t n = 0; *samples && n < MAX_SAMPLES; n++)
        reads_end(&(*samples)[n]);
    free(*samples);
}

static status inspect_sample(struct inspection *inspection, const struct survey *survey,
                             struct reads *sample, struct dropouts *dropouts, struct error *error)
{
    const char *name = survey->replicas->record->name;
    TRY(inspection_begin(inspection, sample->first, 1, error));
    FOR_PEERS (daemon, sample->round.ask & ~dropouts->daemons) {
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

status samples_inspect(struct memory *memory, struct trust *trust, const struct spans *occupied,
                       uint32_t daemons, bool latest, struct dropouts *dropouts,
                       struct error *error)
{
    const struct snapshot *now = &memory->record.now;
    SCOPED(samples_free) struct reads *samples = scoped_calloc(MAX_SAMPLES, sizeof *samples);
    if (!samples)
        return FAIL_MEMORY(error);
    SCOPED(inspection_close) struct inspection *inspection = NULL;
    TRY(inspection_open(&inspection, memory, trust, NULL, 1, error));

    /* All the samples are asked for and awaited, whatever the verdicts on the earlier ones. */
    uint64_t count = max64(1, min64(MAX_SAMPLES, MAX_SAMPLE_BYTES / now->slot_bytes));
    uint64_t slots[MAX_SAMPLES];
    randombytes_buf(slots, sizeof slots);
    for (uint64_t n = 0; n < count; n++) {
        TRY(reads_open(&samples[n], &memory->replicas,
                       spans_slot_at(occupied, slots[n] % spans_total(occupied)), error));
        FOR_PEERS (daemon, daemons)
            reads_start(&samples[n], daemon, replicas_revision(&memory->replicas, latest), 1);
    }
    for (uint64_t n = 0; n < count; n++)
        TRY(inspect_sample(inspection, &memory->survey, &samples[n], dropouts, error));
    return OK;
}
