#include "client/lib/upkeep/checkup.h"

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
