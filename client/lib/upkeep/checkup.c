#include "client/lib/upkeep/checkup.h"

status checkup_rewrite(struct checkup *checkup, uint32_t daemons, struct error *error)
{
    struct replicas *replicas = &checkup->store.replicas;
    staging_close(&checkup->staging);
    checkup->rewritten = daemons;
    TRY(staging_open(&checkup->staging, replicas, replicas->record.now.slot_bytes, error));
    return staging_begin(&checkup->staging, daemons, NULL, true, error);
}

void checkup_count(struct checkup *checkup, unsigned daemon, uint64_t slot, bool failed)
{
    struct tally *tally = &checkup->tallies[daemon];
    if (tally->bad++ == 0)
        tally->first_bad = slot;
    tally->failed += failed;
}
