/* The kernel of xor_scan.h. This file is compiled three times, with different vectors. */
#include "common/base/bytes.h"
#include "common/pir/xor_scan.h"

#if defined XOR_AVX512
#define KERNEL xor_avx512_unchecked
#define VECTOR 64
#elif defined XOR_AVX2
#define KERNEL xor_avx2_unchecked
#define VECTOR 32
#else
#define KERNEL xor_portable
#define VECTOR 16
#endif

#define SPECIALISED static inline __attribute__((always_inline))
#ifdef __SANITIZE_ADDRESS__
#define UNROLL /* With a check on every access, unrolled loops are slow to compile. */
#else
#define UNROLL _Pragma("GCC unroll 4")
#endif

#define AHEAD ((size_t)1536) /* how far ahead each row of a band is prefetched */
/* Sorted rows lie far apart, so each starts with a miss in the cache of pages' addresses. A
 * prefetch from the row that comes this much later gets that out of the way. */
#define ROWS_AHEAD 16
#define PAGE (4 * KIB)

typedef uint64_t vector __attribute__((vector_size(VECTOR), aligned(1), may_alias));

SPECIALISED vector *at(uint8_t *bytes, size_t x)
{
    return (vector *)(bytes + x);
}

SPECIALISED vector load(const uint8_t *bytes, size_t x)
{
    return *(const vector *)(bytes + x);
}

/* Adds `part` to the plane of each bit that is set. */
static void add_to_planes(const struct xor_tile *tile, uint32_t bits, const uint8_t *part)
{
    for (size_t bytes = tile->bytes; bits; bits &= bits - 1) {
        uint8_t *plane = tile->planes + (size_t)__builtin_ctz(bits) * tile->pitch;
        size_t x = 0;
        UNROLL
        for (; x + VECTOR <= bytes; x += VECTOR)
            *at(plane, x) ^= load(part, x);
        for (; x < bytes; x++)
            plane[x] ^= part[x];
    }
}

/* Rows that are read side by side, and the sums that they go into. */
struct band {
    const uint8_t *in[XOR_BAND];
    uint8_t *running, *accumulators[XOR_BAND][XOR_MAX_FIELDS];
};

SPECIALISED void add_step(const struct band *band, unsigned fields, size_t x)
{
    vector sums[XOR_STEP / VECTOR];
    UNROLL
    for (size_t v = 0; v < COUNT_OF(sums); v++)
        sums[v] = load(band->running, x + v * VECTOR);
    UNROLL
    for (size_t i = 0; i < XOR_BAND; i++) {
        vector row[COUNT_OF(sums)];
        UNROLL
        for (size_t v = 0; v < COUNT_OF(sums); v++) {
            row[v] = load(band->in[i], x + v * VECTOR);
            sums[v] ^= row[v];
        }
        UNROLL
        for (size_t f = 0; f < fields; f++) {
            UNROLL
            for (size_t v = 0; v < COUNT_OF(sums); v++)
                *at(band->accumulators[i][f], x + v * VECTOR) ^= row[v];
        }
    }
    UNROLL
    for (size_t v = 0; v < COUNT_OF(sums); v++)
        *at(band->running, x + v * VECTOR) = sums[v];
}

/* Adds the rest of the rows from `x` on, which is less than a step, by way of padded copies. */
static __attribute__((noinline)) void add_ends(struct band band, unsigned fields, size_t x,
                                               size_t bytes)
{
    uint8_t ends[XOR_BAND][XOR_STEP] = {{0}};
    band.running += x;
    for (size_t i = 0; i < XOR_BAND; i++) {
        band.in[i] = memcpy(ends[i], band.in[i] + x, bytes);
        for (size_t f = 0; f < fields; f++)
            band.accumulators[i][f] += x;
    }
    add_step(&band, fields, 0);
}

SPECIALISED void add_band(const struct xor_tile *tile, unsigned fields, size_t first)
{
    size_t whole = tile->bytes / XOR_STEP * XOR_STEP, ahead = min64(AHEAD, whole);
    struct band band = {.running = tile->running};
    const uint8_t *coming[XOR_BAND], *next[XOR_BAND];
    for (size_t i = 0; i < XOR_BAND; i++) {
        /* Zeros stand in for the rows that the last band lacks. */
        const struct xor_row *row = &tile->rows[min64(first + i, tile->count - 1)];
        band.in[i] = first + i < tile->count ? row->start + tile->column : tile->zeros;
        for (size_t f = 0; f < fields; f++)
            band.accumulators[i][f] = tile->accumulators + row->accumulators[f] * tile->pitch;
        if (first + i + ROWS_AHEAD < tile->count)
            __builtin_prefetch(row[ROWS_AHEAD].start + tile->column + min64(tile->bytes, PAGE) - 1,
                               0, 2);
        coming[i] = band.in[i] + ahead;
        next[i] = first + i + XOR_BAND < tile->count
                      ? row[XOR_BAND].start + tile->column
                      : tile->rows[min64(i, tile->count - 1)].start + tile->next_column;
    }
    /* Prefetch the rest of these rows, and then the start of the next band's. */
    for (size_t x = 0, end = whole - ahead; x < whole; end = whole) {
        for (size_t done = 0; x < end; x += XOR_STEP, done += XOR_STEP) {
            UNROLL
            for (size_t i = 0; i < XOR_BAND; i++)
                __builtin_prefetch(coming[i] + done);
            add_step(&band, fields, x);
        }
        memcpy(coming, next, sizeof coming);
    }
    if (whole < tile->bytes)
        add_ends(band, fields, whole, tile->bytes - whole);
}

/* The running sum goes into a plane whenever the plane's bit changes from one band to the next. So
 * a band ends up there an odd number of times just if the bit is set for it. A band takes the first
 * field of its first row, and any row that differs makes up for that by itself. */
SPECIALISED void add_rows(const struct xor_tile *tile, unsigned fields)
{
    const struct xor_row *rows = tile->rows;
    for (size_t first = 0; first < tile->count; first += XOR_BAND) {
        add_band(tile, fields, first);
        size_t end = min64(first + XOR_BAND, tile->count);
        for (size_t i = first + 1; i < end; i++)
            add_to_planes(tile, rows[i].first_field ^ rows[first].first_field,
                          rows[i].start + tile->column);
        uint32_t next = end < tile->count ? rows[end].first_field : 0;
        add_to_planes(tile, rows[first].first_field ^ next, tile->running);
    }
}

/* Empties one field's accumulators into its planes, by a running sum as above. */
static void fold(const struct xor_tile *tile, unsigned bits, uint8_t *accumulators, uint8_t *planes)
{
    uint8_t *running = tile->running;
    size_t bytes = tile->bytes;
    for (uint32_t rank = (1U << bits) - 1; rank > 0; rank--) {
        uint8_t *accumulator = accumulators + gray_code(rank) * tile->pitch;
        uint8_t *plane = planes + (size_t)__builtin_ctz(rank) * tile->pitch;
        for (size_t x = 0; x < bytes; x += VECTOR) {
            vector sum = load(running, x) ^ load(accumulator, x);
            *at(running, x) = sum;
            *at(plane, x) ^= sum;
            *at(accumulator, x) = (vector){0};
        }
    }
    memset(running, 0, bytes);
}

void KERNEL(const struct xor_tile *tile)
{
    _Static_assert(XOR_MAX_FIELDS == 4, "each number of fields needs its case");
    if (tile->fields == 0)
        add_rows(tile, 0);
    else if (tile->fields == 1)
        add_rows(tile, 1);
    else if (tile->fields == 2)
        add_rows(tile, 2);
    else if (tile->fields == 3)
        add_rows(tile, 3);
    else
        add_rows(tile, 4);
    memset(tile->running, 0, tile->bytes);

    size_t plane = tile->first_bits, accumulator = 0;
    for (unsigned f = 0; f < tile->fields; f++) {
        unsigned bits = tile->field_bits[f];
        fold(tile, bits, tile->accumulators + accumulator * tile->pitch,
             tile->planes + plane * tile->pitch);
        plane += bits;
        accumulator += (size_t)1 << bits;
    }
}
