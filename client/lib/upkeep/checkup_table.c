/* A table's slots are signed, and it has no key that a daemon could learn about. So a repair takes
 * each slot from any replica that has it, and writes just the slots that are wrong. */
#include "client/lib/upkeep/checkup_table.h"

#include "client/lib/store/scan.h"
#include "client/lib/table/published.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

struct pass {
    struct checkup *checkup;
    struct manifest manifest;
    size_t slot_bytes;
    uint32_t daemons;
    const struct stretch *stretch;
    struct buffer best;    /* the stretch, put together from the copies */
    struct buffer holders; /* for each of its slots, a uint32_t: the daemons that have it whole */
};

static void pass_free(struct pass *pass)
{
    manifest_free(&pass->manifest);
    buffer_free(&pass->best);
    buffer_free(&pass->holders);
}

/* Starts the staging anew, with an empty memory on each of `daemons`. */
static status begin_rewrite(struct checkup *checkup, uint32_t daemons, struct error *error)
{
    struct memory *memory = &checkup->memory;
    staging_close(&checkup->staging);
    checkup->rewritten = daemons;
    staging_open(&checkup->staging, &memory->replicas, memory->record.now.slot_bytes);
    return staging_begin(&checkup->staging, daemons, NULL, true, error);
}

/* A slot has one authentic content, so healthy replicas cost a single check of its signature. */
static void judge_slot(void *context, unsigned worker, size_t index)
{
    struct pass *pass = context;
    const struct stretch *stretch = pass->stretch;
    uint8_t *best = pass->best.data + index * pass->slot_bytes;
    uint32_t holders = 0;
    (void)worker;
    memset(best, 0, pass->slot_bytes);
    FOR_PEERS (daemon, pass->daemons) {
        if (index >= stretch->counts[daemon])
            continue;
        const uint8_t *slot = stretch->slots[daemon] + index * pass->slot_bytes;
        if (holders ? memcmp(slot, best, pass->slot_bytes) != 0
                    : !slot_verify(&pass->manifest, stretch->first + index, slot))
            continue;
        if (!holders)
            memcpy(best, slot, pass->slot_bytes);
        holders |= bit(daemon);
    }
    ((uint32_t *)pass->holders.data)[index] = holders;
}

static status patch(struct pass *pass, unsigned daemon, size_t index, struct error *error)
{
    struct checkup *checkup = pass->checkup;
    Ismr__Revision at = replicas_revision(&checkup->memory.replicas, true);
    if (!(checkup->staging.begun & bit(daemon)))
        TRY(staging_begin(&checkup->staging, bit(daemon), &at, false, error));
    checkup->tallies[daemon].repaired++;
    return staging_write(&checkup->staging, bit(daemon), pass->stretch->first + index,
                         pass->best.data + index * pass->slot_bytes, 1, error);
}

static status take(void *context, const struct stretch *stretch, struct error *error)
{
    struct pass *pass = context;
    struct checkup *checkup = pass->checkup;
    pass->stretch = stretch;
    parallel_for(parallel_workers(), stretch->count, judge_slot, pass);
    for (size_t i = 0; i < stretch->count; i++) {
        uint32_t holders = ((uint32_t *)pass->holders.data)[i];
        if (!holders)
            TRY(spans_add(&checkup->lost, (struct span){stretch->first + i, 1, 1}, error));
        FOR_PEERS (daemon, checkup->current & checkup->members & ~holders) {
            checkup_count(checkup, daemon, stretch->first + i, true);
            /* A lost slot is left as it is: a daemon's operator may yet recover it. */
            if (holders && checkup->repairing)
                TRY(patch(pass, daemon, i, error));
        }
    }
    return checkup->rewritten ? staging_write(&checkup->staging, checkup->rewritten, stretch->first,
                                              pass->best.data, stretch->count, error)
                              : OK;
}

static status run_pass(struct checkup *checkup, uint32_t daemons, struct error *error)
{
    struct memory *memory = &checkup->memory;
    size_t slot_bytes = memory->record.now.slot_bytes;
    SCOPED(pass_free)
    struct pass pass = {.checkup = checkup, .slot_bytes = slot_bytes, .daemons = daemons};
    struct scan scan = {.memory = memory,
                        .daemons = daemons,
                        .capacity = run_slots(slot_bytes) * (slot_bytes < 256 * KIB ? 4 : 1),
                        .task = checkup_task(checkup),
                        .take = take,
                        .context = &pass};
    TRY(table_open_manifest(&pass.manifest, &memory->record, error));
    TRY(buffer_reserve(&pass.best, scan.capacity * slot_bytes, error));
    TRY(buffer_reserve(&pass.holders, scan.capacity * sizeof(uint32_t), error));
    memset(checkup->tallies, 0, sizeof checkup->tallies);
    spans_free(&checkup->lost);
    if (checkup->repairing)
        TRY(begin_rewrite(checkup, checkup->out_of_step, error));
    return scan_run(&scan, error);
}

status checkup_table(struct checkup *checkup, struct error *error)
{
    if (checkup->current) {
        TRY(run_pass(checkup, checkup->current, error));
        if (spans_size(&checkup->lost) == 0 || !checkup->spare)
            return OK;
    }
    return run_pass(checkup, checkup->current | checkup->spare, error);
}

status checkup_table_relabel(struct checkup *checkup, struct error *error)
{
    struct record *record = &checkup->memory.record;
    SCOPED(manifest_free) struct manifest manifest = {0};
    TRY(table_open_manifest(&manifest, record, error));
    bool hinted = manifest.scheme->hint_bytes != NULL;
    /* The manifest lists the servers. It is also how readers tell that a hint is out of date, as
     * one that a daemon made of damaged rows now is. */
    checkup->relabelled = checkup->moved || (hinted && checkup->staging.begun && !checkup->absent);
    return checkup->relabelled ? table_relabel(record, error) : OK;
}
