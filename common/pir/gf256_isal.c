/* The kernel for processors that have none of ours. ISA-L overwrites its outputs, so each block of
 * the product goes to a scratch tile and is added from there. */
#include <isa-l/erasure_code.h>

#include "common/base/bytes.h"
#include "common/pir/gf256.h"

enum {
    INPUTS = 8,
    OUTPUTS = 6, /* as many as ISA-L takes in one pass */
    TILE = 2048,
    TABLE_BYTES = 32, /* for each factor */
    SHORTEST = 64     /* below this, ISA-L works a byte at a time */
};

static void add_block(const struct gf256_product *block)
{
    uint8_t factors[OUTPUTS * INPUTS], *in[INPUTS], *out[OUTPUTS];
    _Alignas(64) uint8_t tables[OUTPUTS * INPUTS * TABLE_BYTES], tile[OUTPUTS][TILE + SHORTEST];
    for (size_t o = 0; o < block->outputs; o++) {
        memcpy(factors + o * block->inputs, block->factors[o] + block->first, block->inputs);
        out[o] = tile[o];
    }
    ec_init_tables((int)block->inputs, (int)block->outputs, factors, tables);

    for (size_t x = 0, bytes; x < block->bytes; x += bytes) {
        bytes = block->bytes - x < TILE + SHORTEST ? block->bytes - x : TILE;
        for (size_t i = 0; i < block->inputs; i++)
            in[i] = (uint8_t *)block->in[i] + x;
        ec_encode_data((int)bytes, (int)block->inputs, (int)block->outputs, tables, in, out);
        for (size_t o = 0; o < block->outputs; o++)
            gf256_add(block->out[o] + x, tile[o], bytes);
    }
}

void gf256_isal(const struct gf256_product *product)
{
    if (product->bytes < SHORTEST) {
        gf256_portable(product);
        return;
    }
    for (size_t i = 0; i < product->inputs; i += INPUTS)
        for (size_t o = 0; o < product->outputs; o += OUTPUTS)
            add_block(&(struct gf256_product){
                .factors = product->factors + o,
                .first = product->first + i,
                .in = product->in + i,
                .inputs = min64(INPUTS, product->inputs - i),
                .out = product->out + o,
                .outputs = min64(OUTPUTS, product->outputs - o),
                .bytes = product->bytes,
            });
}
