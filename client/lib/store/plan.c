#include "client/lib/store/plan.h"

#include <math.h>

#define USUAL_SLOTS 4 /* the size of the read that sets the width of a hint or a packing */

/* Rough rates, which put a daemon's work in terms of traffic. */
#define SCANNED_FOR_A_BYTE 4096 /* bytes scanned for one query of many, while a link moves one */
#define HINT_SCANS 1000         /* the work of a hint, in scans */
#define PACKING_SCANS 160       /* and that of a packing */

static size_t packing_bytes(const struct plan *plan)
{
    return plan->scheme->packing ? plan->scheme->packing->bytes(&plan->shape) : 0;
}

/* A daemon has room in memory for a packing as large as a hint, and on its disk for one as large as
 * the matrix. */
static bool is_servable(const struct plan *plan)
{
    const struct pir_scheme *scheme = plan->scheme;
    const struct pir_shape *shape = &plan->shape;
    struct error ignored;
    return scheme->check(shape, &ignored) == OK && scheme->query_bytes(shape) <= MAX_DATA_BYTES &&
           pir_preamble_bytes(scheme, shape) + scheme->answer_bytes(shape) <= MAX_DATA_BYTES &&
           pir_hint_bytes(scheme, shape) <= PIR_MAX_HINT_BYTES &&
           packing_bytes(plan) <= max64(PIR_MAX_HINT_BYTES, shape->rows * shape->row_bytes);
}

/* It takes a hint or a packing to be made anew, as it is for the first read after each change. */
static double cost_of(const struct plan *plan)
{
    const struct pir_scheme *scheme = plan->scheme;
    const struct pir_shape *shape = &plan->shape;
    double queries = (double)(plan->units * plan->unit_rows);
    double moved = queries * (double)pir_exchange_bytes(scheme, shape) * shape->servers +
                   (double)(pir_hint_bytes(scheme, shape) + pir_preamble_bytes(scheme, shape));
    double scans = queries + (scheme->hint_bytes ? HINT_SCANS
                              : scheme->packing  ? PACKING_SCANS
                                                 : 0);
    double scanned = (double)(shape->rows * shape->row_bytes + packing_bytes(plan));
    return moved + scans * scanned / SCANNED_FOR_A_BYTE;
}

/* Completes `plan` for `count` slots, and makes it the best if it is cheaper. */
static void consider(struct plan *best, struct plan plan, const struct record *record,
                     uint64_t count, bool scattered)
{
    struct pir_shape *shape = &plan.shape;
    shape->row_bytes = record->now.slot_bytes * plan.unit_slots / plan.unit_rows;
    shape->rows = divide_up(plan.matrix_slots, plan.unit_slots) * plan.unit_rows;
    if (!is_servable(&plan))
        return;

    /* Consecutive slots may straddle one more unit than they fill. Their count is then rounded up
     * to a power of two, so that daemons learn only a file's size class. */
    plan.units = scattered ? count : divide_up(count - 1, plan.unit_slots) + 1;
    while (!scattered && (plan.units & (plan.units - 1)) != 0)
        plan.units += plan.units & -plan.units;
    plan.cost = cost_of(&plan);
    if (plan.cost < best->cost)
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

static uint64_t occupied_bytes(const struct record *record)
{
    return (record->now.slots - record->now.vacant) * record->now.slot_bytes;
}

/* `outline` has only the scheme and the matrix's slots. Fails if the daemons do not suit it. */
static status consider_scheme(struct plan *best, struct plan outline, const struct record *record,
                              uint64_t count, bool scattered, struct error *error)
{
    const struct pir_scheme *scheme = outline.scheme;
    memcpy(outline.shape.id, record->id, ID_BYTES);
    outline.shape.servers = scheme->single_server ? 1 : record->server_count;
    outline.shape.collude = scheme->single_server ? 0 : record->now.collude;
    TRY(pir_prepare(scheme, &outline.shape, occupied_bytes(record), error));
    if (!scheme->hint_bytes && !scheme->packing) {
        consider_widths(best, outline, record, count, scattered);
        return OK;
    }
    /* Each width has its own hint or packing, so all reads use the one that suits a usual read. */
    struct plan usual = {.cost = INFINITY};
    consider_widths(&usual, outline, record, USUAL_SLOTS, true);
    if (usual.scheme)
        consider(best, usual, record, count, scattered);
    return OK;
}

/* With several daemons it takes no single-server scheme, whose one daemon could spoil the read. */
static void choose_freely(struct plan *plan, const struct record *record, uint64_t matrix_slots,
                          uint64_t count, bool scattered, bool old_daemons)
{
    struct plan outline = {.matrix_slots = matrix_slots};
    struct error unsuited;
    *plan = (struct plan){.cost = (double)occupied_bytes(record)}; /* to download everything */
    for (uint32_t id = 1; (outline.scheme = pir_scheme_by_id(id)); id++)
        if (!outline.scheme->code && !(outline.scheme->recent && old_daemons) &&
            outline.scheme->single_server == (record->server_count == 1))
            ignore(consider_scheme(plan, outline, record, count, scattered, &unsuited));
}

status plan_choose(struct plan *plan, const struct record *record, uint64_t matrix_slots,
                   const char *privacy, uint64_t count, bool scattered, bool old_daemons,
                   struct error *error)
{
    if (strcmp(privacy, "auto") == 0) {
        choose_freely(plan, record, matrix_slots, count, scattered, old_daemons);
        return OK;
    }
    const struct pir_scheme *scheme = pir_scheme_by_name(privacy);
    char names[PIR_NAMES_BYTES];
    if (!scheme || scheme->code)
        return FAIL(error, ERR_INVALID, "a store is read with --pir %s, not '%s'",
                    pir_scheme_names(names, true), privacy);
    if (!pir_can_hide(scheme, record->server_count))
        return FAIL(error, ERR_INVALID,
                    "%s needs two or more daemons, and '%s' has one; use --private alone",
                    scheme->name, record->name);

    *plan = (struct plan){.cost = INFINITY};
    TRY(consider_scheme(plan, (struct plan){.scheme = scheme, .matrix_slots = matrix_slots}, record,
                        count, scattered, error));
    if (!plan->scheme)
        return FAIL(error, ERR_INVALID, "'%s' is too large for %s; use --private alone",
                    record->name, privacy);
    return OK;
}
