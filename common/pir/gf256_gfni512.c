/* The kernel for processors with GFNI and AVX-512. Two vectors of each of eight rows stay in
 * registers while every output takes its share of them, so the rows are read once. */
#include <immintrin.h>
#include <stdbool.h>

#include <sodium.h>

#include "common/base/bytes.h"
#include "common/pir/gf256.h"
#include "common/pir/scratch.h"

#define SPECIALISED static inline __attribute__((always_inline))

enum {
    INPUTS = 8,
    OUTPUTS = 64,
    VECTOR = sizeof(__m512i),
    STEP = 2 * VECTOR,
    /* With one output, memory sets the pace, and it is fastest with fewer rows at a time. */
    LONE_INPUTS = 4,
    /* How many bytes ahead a row is prefetched: AHEAD in a block of INPUTS rows, and FAR_AHEAD in a
     * block of fewer. */
    AHEAD = 3 * STEP,
    FAR_AHEAD = 8 * STEP,
    SHORT_LEAD = 4, /* rows shorter than AHEAD are prefetched this many rows ahead */
    TILE_BYTES = 128 * 1024
};

struct block {
    const uint8_t *in[INPUTS];
    const uint8_t *next[INPUTS]; /* what to prefetch towards the end of `in` */
    uint64_t matrices[OUTPUTS][INPUTS];
    uint8_t *const *out;
    size_t outputs, bytes;
};

SPECIALISED __m512i load(const uint8_t *from, bool whole, __mmask64 mask)
{
    return whole ? _mm512_loadu_si512(from) : _mm512_maskz_loadu_epi8(mask, from);
}

SPECIALISED void store(uint8_t *to, bool whole, __mmask64 mask, __m512i value)
{
    if (whole)
        _mm512_storeu_si512(to, value);
    else
        _mm512_mask_storeu_epi8(to, mask, value);
}

SPECIALISED __m512i add_two(__m512i sum, __m512i a, __m512i times_a, __m512i b, __m512i times_b)
{
    return _mm512_ternarylogic_epi64(sum, _mm512_gf2p8affine_epi64_epi8(a, times_a, 0),
                                     _mm512_gf2p8affine_epi64_epi8(b, times_b, 0), 0x96);
}

/* Adds STEP columns from x on if `whole` is set, and otherwise only `bytes` columns, within one
 * vector. */
SPECIALISED void add_columns(const struct block *block, size_t inputs, size_t x, bool whole,
                             size_t bytes)
{
    __mmask64 mask = _bzhi_u64(UINT64_MAX, (unsigned)bytes);
    size_t vectors = whole ? 2 : 1;
    size_t ahead = x + min64(inputs == INPUTS ? AHEAD : FAR_AHEAD, block->bytes);
    const uint8_t *const *coming = ahead < block->bytes ? block->in : block->next;
    ahead -= ahead < block->bytes ? 0 : block->bytes;

    __m512i rows[INPUTS][2], sums[2];
#pragma GCC unroll 8
    for (size_t i = 0; i < inputs; i++)
#pragma GCC unroll 2
        for (size_t v = 0; v < vectors; v++) {
            rows[i][v] = load(block->in[i] + x + v * VECTOR, whole, mask);
            __builtin_prefetch(coming[i] + ahead + v * VECTOR);
        }
    for (size_t o = 0, outputs = block->outputs; o < outputs; o++) {
        uint8_t *out = block->out[o] + x;
#pragma GCC unroll 2
        for (size_t v = 0; v < vectors; v++)
            sums[v] = load(out + v * VECTOR, whole, mask);
#pragma GCC unroll 4
        for (size_t i = 0; i < inputs; i += 2) {
            __m512i first = _mm512_set1_epi64((long long)block->matrices[o][i]);
            __m512i second = _mm512_set1_epi64((long long)block->matrices[o][i + 1]);
#ifdef __clang__
            /* Clang 14 gets the offset wrong when it folds a broadcast into vgf2p8affineqb. */
            __asm__("" : "+v"(first), "+v"(second));
#endif
#pragma GCC unroll 2
            for (size_t v = 0; v < vectors; v++)
                sums[v] = add_two(sums[v], rows[i][v], first, rows[i + 1][v], second);
        }
#pragma GCC unroll 2
        for (size_t v = 0; v < vectors; v++)
            store(out + v * VECTOR, whole, mask, sums[v]);
    }
}

/* Adds every `stride`th row from `first`: `inputs` of them, or as many as there are. */
SPECIALISED void add_block(const struct gf256_product *product, const uint64_t *table, size_t first,
                           size_t stride, size_t inputs, size_t offset)
{
    struct block block;
    block.out = product->out;
    block.outputs = product->outputs;
    block.bytes = product->bytes;
    size_t last = product->inputs - 1, lead = product->bytes < AHEAD ? SHORT_LEAD : 1;
#pragma GCC unroll 8
    for (size_t i = 0; i < inputs; i++) {
        block.in[i] = product->in[min64(first + i * stride, last)] + offset;
        block.next[i] = product->in[min64(first + i * stride + lead, last)] + offset;
    }
    for (size_t o = 0; o < block.outputs; o++) {
        const uint8_t *factors = product->factors[o] + product->first;
#pragma GCC unroll 8
        for (size_t i = 0, row = first; i < inputs; i++, row += stride)
            block.matrices[o][i] = row <= last ? table[factors[row]] : 0;
    }

    /* A store across two cache lines costs far more than a load that does, so align the columns to
     * the outputs rather than to the inputs. */
    size_t x = block.bytes < AHEAD ? 0 : (0 - (uintptr_t)block.out[0]) % VECTOR;
    if (x > 0)
        add_columns(&block, inputs, 0, false, x);
    for (; x + STEP <= block.bytes; x += STEP)
        add_columns(&block, inputs, x, true, STEP);
    for (; x < block.bytes; x += VECTOR)
        add_columns(&block, inputs, x, false, min64(VECTOR, block.bytes - x));
}

/* Returns how many rows it added. A block takes one row from each of `inputs` long stretches, so
 * that where rows are adjacent the processor sees a few unbroken streams. */
SPECIALISED size_t add_stretches(const struct gf256_product *product, const uint64_t *table,
                                 size_t inputs, size_t offset)
{
    size_t stride = product->inputs / inputs;
    for (size_t first = 0; first < stride; first++)
        add_block(product, table, first, stride, inputs, offset);
    return stride * inputs;
}

/* The product, for at most OUTPUTS, with the rows read from `offset`. */
static void add_rows(const struct gf256_product *product, size_t offset)
{
    const uint64_t *table = gf256_bit_matrices();
    size_t first = product->outputs == 1 ? add_stretches(product, table, LONE_INPUTS, offset)
                                         : add_stretches(product, table, INPUTS, offset);
    if (product->inputs - first > 4)
        add_block(product, table, first, 1, INPUTS, offset);
    else if (product->inputs - first > 2)
        add_block(product, table, first, 1, 4, offset);
    else if (product->inputs > first)
        add_block(product, table, first, 1, 2, offset);
}

/* With many outputs, each is loaded and stored for every block of rows. So they are summed a tile
 * of columns at a time, in copies that are aligned, fit the cache and fall in different sets.
 * False, with nothing done, if there is no memory for those. */
static bool add_rows_by_tiles(const struct gf256_product *product)
{
    size_t width = TILE_BYTES / product->outputs / STEP * STEP, stride = width + 3 * VECTOR;
    uint8_t *sums = scratch_take(SCRATCH_TILES, product->outputs * stride), *out[OUTPUTS];
    if (!sums)
        return false;
    struct gf256_product tile = *product;
    tile.out = out;
    for (size_t x = 0; x < product->bytes; x += width) {
        tile.bytes = min64(width, product->bytes - x);
        for (size_t o = 0; o < tile.outputs; o++)
            out[o] = memcpy(sums + o * stride, product->out[o] + x, tile.bytes);
        add_rows(&tile, x);
        for (size_t o = 0; o < tile.outputs; o++)
            memcpy(product->out[o] + x, out[o], tile.bytes);
    }
    for (size_t o = 0; o < tile.outputs; o++)
        sodium_memzero(sums + o * stride, min64(width, product->bytes));
    scratch_drop(SCRATCH_TILES);
    return true;
}

void gf256_gfni512_unchecked(const struct gf256_product *product)
{
    for (size_t o = 0; o < product->outputs; o += OUTPUTS) {
        struct gf256_product part = *product;
        part.factors += o;
        part.out += o;
        part.outputs = min64(OUTPUTS, product->outputs - o);
        if (part.outputs < 4 || part.inputs < 2 * INPUTS || !add_rows_by_tiles(&part))
            add_rows(&part, 0);
    }
}
