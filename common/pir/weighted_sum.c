#include "common/pir/weighted_sum.h"

#include "common/base/bytes.h"
#include "common/pir/subfield.h"
#include "common/pir/xor_scan.h"

enum {
    MOST_OUTPUTS = 64 /* that are planned together */
};

/* A product with its outputs in order of their fields, the largest first. The first few are
 * multiplied in one pass over the rows, and the rest take passes of XORs. */
struct plan {
    struct gf256_product product;
    const uint8_t *factors[MOST_OUTPUTS];
    uint8_t *out[MOST_OUTPUTS], bits[MOST_OUTPUTS];
};

static void sort_outputs(struct plan *plan, const struct gf256_product *product)
{
    for (size_t o = 0; o < product->outputs; o++) {
        unsigned bits = subfield_of(product->factors[o] + product->first, product->inputs);
        size_t place = o;
        for (; place > 0 && plan->bits[place - 1] < bits; place--) {
            plan->factors[place] = plan->factors[place - 1];
            plan->out[place] = plan->out[place - 1];
            plan->bits[place] = plan->bits[place - 1];
        }
        plan->factors[place] = product->factors[o];
        plan->out[place] = product->out[o];
        plan->bits[place] = (uint8_t)bits;
    }
    plan->product = *product;
}

static struct gf256_product part_of(const struct plan *plan, size_t first, size_t outputs)
{
    struct gf256_product part = plan->product;
    part.factors = plan->factors + first;
    part.out = plan->out + first;
    part.outputs = outputs;
    return part;
}

/* As many outputs from `first` on as one pass of XORs takes. */
static struct gf256_product xor_pass(const struct plan *plan, size_t first)
{
    size_t end = first;
    for (unsigned planes = 0;
         end < plan->product.outputs && planes + plan->bits[end] <= XOR_MAX_PLANES; end++)
        planes += plan->bits[end];
    return part_of(plan, first, end - first);
}

static uint64_t cost_of(const struct plan *plan, size_t multiplied)
{
    struct gf256_product part = part_of(plan, 0, multiplied);
    uint64_t cost = multiplied > 0 ? gf256_cost(&part) : 0;
    for (size_t first = multiplied; first < plan->product.outputs; first += part.outputs) {
        part = xor_pass(plan, first);
        cost += xor_scan_cost(&part, plan->bits + first);
    }
    return cost;
}

/* Outputs of the same field go the same way. */
static size_t how_many_to_multiply(const struct plan *plan)
{
    size_t best = plan->product.outputs;
    uint64_t least = cost_of(plan, best);
    for (size_t count = 0; count < plan->product.outputs; count++) {
        if (count > 0 && plan->bits[count] == plan->bits[count - 1])
            continue;
        uint64_t cost = cost_of(plan, count);
        best = cost < least ? count : best;
        least = min64(cost, least);
    }
    return best;
}

static void add_block(const struct gf256_product *block)
{
    struct plan plan;
    sort_outputs(&plan, block);
    struct gf256_product part = part_of(&plan, 0, how_many_to_multiply(&plan));
    if (part.outputs > 0)
        gf256_accumulate(&part);
    for (size_t first = part.outputs; first < block->outputs; first += part.outputs) {
        part = xor_pass(&plan, first);
        if (!xor_scan(&part, plan.bits + first, NULL))
            gf256_accumulate(&part); /* which needs no memory */
    }
}

void weighted_sum(const struct gf256_product *product)
{
    for (size_t i = 0; i < product->inputs; i += XOR_MAX_ROWS)
        for (size_t o = 0; o < product->outputs; o += MOST_OUTPUTS)
            add_block(&(struct gf256_product){
                .factors = product->factors + o,
                .first = product->first + i,
                .in = product->in + i,
                .inputs = min64(XOR_MAX_ROWS, product->inputs - i),
                .out = product->out + o,
                .outputs = min64(MOST_OUTPUTS, product->outputs - o),
                .bytes = product->bytes,
            });
}
