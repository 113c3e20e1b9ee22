#include "client/lib/table/updater/read_slots.h"

#include "client/lib/store/scan.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

#define STRETCH_SLOTS 4096 /* at most */

struct reading {
    const struct manifest *manifest;
    slot_fn *take;
    void *context;

    unsigned daemon;
    const struct stretch *stretch;
    bool authentic[STRETCH_SLOTS];
    uint64_t done; /* no slot before this one is wanted any more */
    bool forged;
};

static const uint8_t *slot_at(const struct reading *reading, size_t i)
{
    return reading->stretch->slots[reading->daemon] + i * reading->manifest->shape.row_bytes;
}

static void judge_slot(void *context, unsigned worker, size_t i)
{
    (void)worker;
    struct reading *reading = context;
    reading->authentic[i] =
        i < reading->stretch->counts[reading->daemon] &&
        slot_verify(reading->manifest, reading->stretch->first + i, slot_at(reading, i));
}

static status take_stretch(void *context, const struct stretch *stretch, struct error *error)
{
    struct reading *reading = context;
    reading->stretch = stretch;
    parallel_for(parallel_workers(), stretch->count, judge_slot, reading);
    for (size_t i = 0; i < stretch->count; i++) {
        if ((reading->forged = !reading->authentic[i]))
            return ERR_CORRUPT;
        TRY(reading->take(reading->context, stretch->first + i, slot_at(reading, i), error));
        reading->done = stretch->first + i + 1;
    }
    return OK;
}

static status read_rest(struct reading *reading, struct memory *memory, const struct spans *wanted,
                        struct error *error)
{
    SCOPED(spans_free) struct spans rest = {0};
    TRY(spans_add(&rest, (struct span){reading->done, MAX_SLOTS, 1}, error));
    TRY(spans_intersect(&rest, wanted, error));
    size_t capacity = min64(divide_up(MIB, reading->manifest->shape.row_bytes), STRETCH_SLOTS);
    reading->forged = false;
    status result = scan_run(&(struct scan){.memory = memory,
                                            .daemons = bit(reading->daemon),
                                            .only = &rest,
                                            .exact = true,
                                            .capacity = capacity,
                                            .task = "reading the table",
                                            .take = take_stretch,
                                            .context = reading},
                             error);
    if (!reading->forged)
        return result;
    return FAIL(error, ERR_CORRUPT, "%s has a damaged copy of '%s'; run `ismr repair %s`",
                memory->record.servers[reading->daemon].text, memory->record.name,
                memory->record.name);
}

status table_read_slots(struct memory *memory, const struct manifest *manifest,
                        const struct spans *wanted, slot_fn *take, void *context,
                        struct error *error)
{
    struct reading reading = {.manifest = manifest, .take = take, .context = context};
    uint32_t stuck = 0, named = 0; /* the daemons that fail the next slot; those in a notice */
    uint32_t able = survey_select(&memory->survey, STANDING_OK);
    if (!able)
        return survey_complain(&memory->survey, memory->replicas.all, error);
    for (;;) {
        uint64_t before = reading.done;
        uint32_t daemon = bit(reading.daemon = (unsigned)__builtin_ctz(able));
        status result = read_rest(&reading, memory, wanted, error);
        uint32_t in_step = survey_select(&memory->survey, STANDING_OK);
        stuck = (reading.done == before ? stuck : 0) | daemon;
        able = in_step & ~stuck;
        if (result == OK || !able || (!reading.forged && (in_step & daemon)))
            return result;
        if (!(named & daemon))
            observer_notice(memory->observer, "%s", error->message);
        named |= daemon;
    }
}
