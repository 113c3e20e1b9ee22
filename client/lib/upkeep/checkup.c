#include "client/lib/upkeep/checkup.h"

status checkup_rewrite(struct checkup *checkup, uint32_t daemons, struct error *error)
{
    struct memory *memory = &checkup->memory;
    staging_close(&checkup->staging);
    checkup->rewritten = daemons;
    staging_open(&checkup->staging, &memory->replicas, memory->record.now.slot_bytes);
    return staging_begin(&checkup->staging, daemons, NULL, true, error);
}

void checkup_count(struct checkup *checkup, unsigned daemon, uint64_t slot, bool failed)
{
    struct tally *tally = &checkup->tallies[daemon];
    if (tally->bad++ == 0)
        tally->first_bad = slot;
    tally->failed += failed;
}

void checkup_end(struct checkup *checkup)
{
    staging_close(&checkup->staging);
    spans_free(&checkup->lost);
    store_close(&checkup->store);
    memory_close(&checkup->memory);
}
