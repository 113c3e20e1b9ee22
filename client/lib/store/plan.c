#include "client/lib/store/plan.h"

#include <math.h>

#define USUAL_SLOTS 4 /* the size of the read for which a hint's width is chosen */

/* Completes `plan` for `count` slots, and makes it the best if it moves fewer bytes. */
static void consider(struct plan *best, struct plan plan, const struct record *record,
                     uint64_t count, bool scattered)
{
    const struct pir_scheme *scheme = plan.scheme;
    struct pir_shape *shape = &plan.shape;
    struct error ignored;
    shape->row_bytes = record->now.slot_bytes * plan.unit_slots / plan.unit_rows;
    shape->rows = divide_up(plan.matrix_slots, plan.unit_slots) * plan.unit_rows;
    if (scheme->check(shape, &ignored) != OK || scheme->query_bytes(shape) > MAX_DATA_BYTES ||
        scheme->answer_bytes(shape) > MAX_DATA_BYTES ||
        pir_hint_bytes(scheme, shape) > PIR_MAX_HINT_BYTES)
        return;

    /* Consecutive slots may straddle one more unit than they fill. Their count is then rounded up
     * to a power of two, so that daemons learn only a file's size class. */
    plan.units = scattered ? count : divide_up(count - 1, plan.unit_slots) + 1;
    while (!scattered && (plan.units & (plan.units - 1)) != 0)
        plan.units += plan.units & -plan.units;
    plan.bytes = (double)pir_exchange_bytes(scheme, shape) * shape->servers *
                     (double)(plan.units * plan.unit_rows) +
                 (double)pir_hint_bytes(scheme, shape);
    if (plan.bytes < best->bytes)
        *best = plan;
}

/* Considers every width of row. `plan` has the scheme, and a shape without its sizes. */
static void consider_widths(struct plan *best, struct plan plan, const struct record *record,
                            uint64_t count, bool scattered)
{
    plan.unit_rows = 1;
    uint32_t slot_bytes = record->now.slot_bytes;
    for (plan.unit_slots = 1; plan.unit_slots <= run_slots(slot_bytes); plan.unit_slots *= 2)
        consider(best, plan, record, count, scattered);
    /* Only a whole slot can be authenticated, and decoding several daemons' answers needs that to
     * tell the good from the bad. So only a single-server scheme cuts a slot into several rows. */
    if (!plan.scheme->single_server)
        return;
    plan.unit_slots = 1;
    for (plan.unit_rows = 2; plan.unit_rows <= slot_bytes / 32; plan.unit_rows++)
        if (slot_bytes % plan.unit_rows == 0)
            consider(best, plan, record, count, scattered);
}

status plan_choose(struct plan *plan, const struct record *record, uint64_t matrix_slots,
                   const char *privacy, uint64_t count, bool scattered, struct error *error)
{
    bool automatic = strcmp(privacy, "auto") == 0;
    const struct pir_scheme *scheme =
        automatic ? pir_scheme_default(record->server_count) : pir_scheme_by_name(privacy);
    uint64_t store_bytes = (record->now.slots - record->now.vacant) * record->now.slot_bytes;
    /* Unless the user names a scheme, the plan to beat is to download everything. */
    *plan = (struct plan){.bytes = automatic ? (double)store_bytes : INFINITY};
    char names[PIR_NAMES_BYTES];
    if (!scheme || scheme->code)
        return FAIL(error, ERR_INVALID, "a store is read with --pir %s, not '%s'",
                    pir_scheme_names(names, true), privacy);
    if (!pir_can_hide(scheme, record->server_count))
        return FAIL(error, ERR_INVALID,
                    "%s needs two or more daemons, and '%s' has one; use --pir %s", scheme->name,
                    record->name, pir_scheme_default(1)->name);

    struct plan outline = {.scheme = scheme, .matrix_slots = matrix_slots};
    memcpy(outline.shape.id, record->id, ID_BYTES);
    outline.shape.servers = scheme->single_server ? 1 : record->server_count;
    outline.shape.collude = scheme->single_server ? 0 : record->now.collude;
    TRY(pir_prepare(scheme, &outline.shape, store_bytes, error));
    if (scheme->hint_bytes) {
        /* Each width has a hint of its own, so all reads use the one that suits a usual read. */
        struct plan usual = {.bytes = INFINITY};
        consider_widths(&usual, outline, record, USUAL_SLOTS, true);
        if (usual.scheme)
            consider(plan, usual, record, count, scattered);
    } else {
        consider_widths(plan, outline, record, count, scattered);
    }
    if (isinf(plan->bytes))
        return FAIL(error, ERR_INVALID, "'%s' is too large for %s; use --private alone",
                    record->name, privacy);
    return OK;
}
