/* Chooses an ldc code. The highest degree that the daemons can decode is the best in every way but
 * tolerance of failures. Each further variable then trades storage for a smaller download. */
#include <inttypes.h>

#include "common/pir/ldc.h"

/* If a lookup would be larger than LARGE_LOOKUP_BYTES, the code gets another variable, as long as
 * it then stores at most MODEST_EXPANSION times the table. */
#define LARGE_LOOKUP_BYTES (16 * MIB)
#define MODEST_EXPANSION 8

static struct ldc_plan price(struct pir_shape shape, uint64_t table_bytes)
{
    shape.rows = ldc_message_symbols(&shape);
    struct ldc_plan plan = {.shape = shape,
                            .message_symbols = shape.rows,
                            .codeword_symbols = ldc_codeword_symbols(&shape),
                            .spare = shape.servers - shape.code.degree * shape.collude - 1,
                            .symbol_bytes = max64(1, divide_up(table_bytes, shape.rows))};
    plan.stored_bytes = plan.codeword_symbols * plan.symbol_bytes;
    plan.lookup_bytes = shape.servers * plan.symbol_bytes;
    return plan;
}

static bool affordable(const struct ldc_plan *plan, unsigned expansion)
{
    return plan->codeword_symbols <= expansion * plan->message_symbols &&
           plan->stored_bytes <= LDC_MAX_STORED_BYTES;
}

/* The smallest code of this degree whose lookups download less than the table, or a somewhat larger
 * one where lookups are large. False if there is none. */
static bool plan_degree(struct pir_shape shape, unsigned degree, uint64_t table_bytes,
                        struct ldc_plan *plan)
{
    bool found = false;
    shape.code.degree = degree;
    for (shape.code.variables = 1; ldc_codeword_symbols(&shape) <= LDC_MAX_POINTS;
         shape.code.variables++) {
        struct ldc_plan next = price(shape, table_bytes);
        if (found ? plan->lookup_bytes > LARGE_LOOKUP_BYTES && affordable(&next, MODEST_EXPANSION)
                  : next.message_symbols > shape.servers) {
            *plan = next;
            found = true;
        }
    }
    return found;
}

status ldc_choose(unsigned servers, unsigned collude, uint64_t table_bytes, struct ldc_plan *plan,
                  struct error *error)
{
    if (servers < 2 || servers > LDC_MAX_SERVERS)
        return FAIL(error, ERR_INVALID, "ldc takes 2 to %d daemons, not %u; use --pir %s",
                    LDC_MAX_SERVERS, servers, servers < 2 ? "lwe" : "shamir");
    if (collude == 0 || collude >= servers)
        return FAIL(error, ERR_INVALID, "ldc on %u daemons needs --collude from 1 to %u, not %u",
                    servers, servers - 1, collude);
    if (table_bytes > LDC_MAX_STORED_BYTES)
        return FAIL(error, ERR_INVALID,
                    "the table is beyond ldc's storage limit of %" PRIu64 " GiB; use --pir shamir",
                    LDC_MAX_STORED_BYTES >> 30);

    struct pir_shape shape = {
        .servers = servers, .collude = collude, .code.field_bits = servers < 4 ? 2 : 4};
    unsigned with_spare = (servers - 2) / collude, highest = (servers - 1) / collude;
    if (with_spare > 0 && plan_degree(shape, with_spare, table_bytes, plan) &&
        affordable(plan, LDC_MAX_EXPANSION))
        return OK;
    if (!plan_degree(shape, highest, table_bytes, plan))
        return FAIL(error, ERR_INVALID,
                    "ldc on %u daemons of which %u may collude needs too much storage: every code "
                    "of up to %d symbols downloads more than the table; add daemons, lower "
                    "--collude or use --pir shamir",
                    servers, collude, LDC_MAX_POINTS);
    unsigned tenths = (unsigned)(20 * plan->codeword_symbols / plan->message_symbols + 1) / 2;
    if (!affordable(plan, LDC_MAX_EXPANSION))
        return FAIL(error, ERR_INVALID,
                    "ldc on %u daemons of which %u may collude needs too much storage: %u.%u times "
                    "the table, or %" PRIu64 " bytes on each daemon, where the limits are %d times "
                    "and %" PRIu64 " GiB; add daemons, lower --collude or use --pir shamir",
                    servers, collude, tenths / 10, tenths % 10, plan->stored_bytes,
                    LDC_MAX_EXPANSION, LDC_MAX_STORED_BYTES >> 30);
    return OK;
}
