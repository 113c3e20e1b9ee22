/* The kernel for AVX2 without GFNI: a byte's product is the sum of two table entries, one for each
 * nibble. Unlike ISA-L's, it keeps a factor's tables in registers for several vectors, and splits a
 * row into nibbles only once for all the outputs. */
#include <immintrin.h>

#include "common/base/bytes.h"
#include "common/pir/gf256.h"

#define SPECIALISED static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 4")

#define VECTORS ((size_t)4)
#define TILE (32 * VECTORS)
/* A band is the rows that are taken together. With one output the work is bound by memory, and
 * short bands are fastest. With many it is bound by arithmetic, and long bands are fastest, because
 * each output is then loaded and stored less often. */
#define SHORT_BAND ((size_t)4)
#define LONG_BAND ((size_t)16)
#define AHEAD (8 * TILE)

struct nibbles {
    __m256i low, high;
};

/* Some of the product's inputs, and TILE of their columns. The first `skip` are done already. */
struct tile {
    const struct gf256_product *product;
    const struct gf256_nibble_table *tables;
    size_t first, rows, column, skip;
};

/* A load that the compiler cannot fold into each instruction that uses the value, and so repeat.
 * Loads limit this kernel more than arithmetic does. */
SPECIALISED __m256i load_once(const void *from)
{
    return _mm256_lddqu_si256(from);
}

SPECIALISED struct nibbles split(const struct tile *tile, size_t i, size_t v)
{
    static const int8_t places[32] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10,
                                      11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
                                      22, 23, 24, 25, 26, 27, 28, 29, 30, 31};
    const uint8_t *at = tile->product->in[tile->first + i] + tile->column + 32 * v;
    __m256i bytes = load_once(at), mask = _mm256_set1_epi8(15);
    if (tile->skip > 0)
        mask &= ~_mm256_cmpgt_epi8(_mm256_set1_epi8((char)((int)tile->skip - 32 * (int)v)),
                                   _mm256_loadu_si256((const void *)places));
    return (struct nibbles){bytes & mask, _mm256_srli_epi16(bytes, 4) & mask};
}

SPECIALISED struct nibbles tables_of(const struct tile *tile, size_t o, size_t i)
{
    const struct gf256_nibble_table *table =
        &tile->tables[tile->product->factors[o][tile->product->first + tile->first + i]];
    return (struct nibbles){
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table->low)),
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table->high))};
}

SPECIALISED __m256i times(struct nibbles tables, struct nibbles row)
{
    return _mm256_shuffle_epi8(tables.low, row.low) ^ _mm256_shuffle_epi8(tables.high, row.high);
}

/* Prefetches a later part of row `i` or, past its end, an early part of the row that takes its
 * place in the next band. */
SPECIALISED void fetch_ahead(const struct tile *tile, size_t i)
{
    const struct gf256_product *product = tile->product;
    size_t row = tile->first + i, at = tile->column + AHEAD;
    if (at >= product->bytes) {
        at %= product->bytes;
        row = min64(row + tile->rows, product->inputs - 1);
    }
    __builtin_prefetch(product->in[row] + at);
    __builtin_prefetch(product->in[row] + at + 64);
}

/* Adds the tile to one or two outputs from `first` on. `copy` is NULL, or holds its nibbles. */
SPECIALISED void add_tile(const struct tile *tile, size_t first, size_t outputs,
                          const struct nibbles *copy)
{
    __m256i sums[2][VECTORS] = {0};
    for (size_t i = 0; i < tile->rows; i++) {
        struct nibbles tables[2];
        UNROLL
        for (size_t o = 0; o < outputs; o++)
            tables[o] = tables_of(tile, first + o, i);
        if (!copy)
            fetch_ahead(tile, i);
        UNROLL
        for (size_t v = 0; v < VECTORS; v++) {
            struct nibbles row = copy ? (struct nibbles){load_once(&copy[i * VECTORS + v].low),
                                                         load_once(&copy[i * VECTORS + v].high)}
                                      : split(tile, i, v);
            UNROLL
            for (size_t o = 0; o < outputs; o++)
                sums[o][v] ^= times(tables[o], row);
        }
    }
    UNROLL
    for (size_t o = 0; o < outputs; o++) {
        __m256i *out = (void *)(tile->product->out[first + o] + tile->column);
        UNROLL
        for (size_t v = 0; v < VECTORS; v++)
            _mm256_storeu_si256(out + v, _mm256_loadu_si256(out + v) ^ sums[o][v]);
    }
}

SPECIALISED void multiply_tile(struct tile tile)
{
    size_t outputs = tile.product->outputs;
    if (outputs == 1) {
        add_tile(&tile, 0, 1, NULL);
        return;
    }
    struct nibbles copy[LONG_BAND * VECTORS];
    for (size_t i = 0; i < tile.rows; i++) {
        UNROLL
        for (size_t v = 0; v < VECTORS; v++)
            copy[i * VECTORS + v] = split(&tile, i, v);
    }
    /* The fetches are spread out, because a burst of them would stall the arithmetic. */
    size_t share = divide_up(tile.rows, max64(outputs / 2, 1));
    for (size_t o = 0, i = 0; o + 2 <= outputs; o += 2) {
        for (size_t end = min64(i + share, tile.rows); i < end; i++)
            fetch_ahead(&tile, i);
        UNROLL
        for (size_t line = 0; line < 4; line++)
            __builtin_prefetch(tile.product->out[o + line / 2] + tile.column + line % 2 * 64);
        add_tile(&tile, o, 2, copy);
    }
    if (outputs % 2)
        add_tile(&tile, outputs - 1, 1, copy);
}

void gf256_avx2_unchecked(const struct gf256_product *shared)
{
    if (shared->bytes < TILE) {
        gf256_portable(shared);
        return;
    }
    const struct gf256_product product = *shared; /* a copy, which the stores cannot alias */
    const struct gf256_nibble_table *tables = gf256_nibble_tables();
    size_t band = product.outputs < 4 ? SHORT_BAND : LONG_BAND, rest = product.bytes % TILE;
    for (size_t first = 0; first < product.inputs; first += band) {
        size_t rows = min64(band, product.inputs - first);
        for (size_t column = 0; column + TILE <= product.bytes; column += TILE)
            multiply_tile((struct tile){&product, tables, first, rows, column, 0});
        /* The last tile overlaps the one before, so as not to read past a row. */
        if (rest > 0)
            multiply_tile(
                (struct tile){&product, tables, first, rows, product.bytes - TILE, TILE - rest});
    }
}
