#include "common/pir/xor_scan.h"

#include "common/base/bytes.h"
#include "common/base/cpu.h"
#include "common/pir/scratch.h"
#include "common/pir/subfield.h"

enum {
    MAX_FIRST_BITS = 10,
    MAX_FIELD_BITS = 8,
    /* For each byte, in the unit of gf256_cost. Sorting a row costs as much as some more bytes. */
    READ_COST = 110,
    ADDITION_COST = 45,
    ROW_OVERHEAD = 384
};

/* A tile is as wide as lets its sums stay in the second-level cache. Under NARROWEST_TILE, memory
 * would serve the short pieces of rows too slowly. */
#define SUMS_BYTES (512 * KIB)
#define NARROWEST_TILE (2 * KIB)
#define WIDEST_TILE (32 * KIB)

/* How a label is cut. The fields after the first share what is left of it evenly. */
struct cut {
    unsigned first_bits, fields, field_bits[XOR_MAX_FIELDS];
    size_t accumulators, additions;
};

static struct cut cut_with(size_t rows, unsigned planes, unsigned first_bits, unsigned fields)
{
    struct cut cut = {.first_bits = first_bits, .fields = fields};
    for (unsigned f = 0; f < fields; f++) {
        cut.field_bits[f] = (planes - first_bits + f) / fields;
        cut.accumulators += (size_t)1 << cut.field_bits[f];
    }
    /* Each value of a field takes about this many additions to reach the planes. */
    cut.additions = rows * fields + ((size_t)2 << first_bits) + 3 * cut.accumulators;
    return cut;
}

static struct cut best_cut(size_t rows, unsigned planes)
{
    struct cut best = {.additions = SIZE_MAX};
    for (unsigned first_bits = 1; first_bits <= min64(planes, MAX_FIRST_BITS); first_bits++) {
        unsigned rest = planes - first_bits;
        for (unsigned fields = (unsigned)divide_up(rest, MAX_FIELD_BITS);
             fields <= min64(rest, XOR_MAX_FIELDS); fields++) {
            struct cut cut = cut_with(rows, planes, first_bits, fields);
            if (cut.additions < best.additions)
                best = cut;
        }
    }
    return best;
}

static unsigned count_planes(const struct gf256_product *product, const uint8_t *bits)
{
    unsigned planes = 0;
    for (size_t o = 0; o < product->outputs; o++)
        planes += bits[o];
    return planes;
}

uint64_t xor_scan_cost(const struct gf256_product *product, const uint8_t *bits)
{
    unsigned planes = count_planes(product, bits);
    uint64_t read = product->inputs - ((uint64_t)product->inputs >> planes);
    /* Each plane is also cleared, multiplied and added to its output. */
    uint64_t additions = best_cut(product->inputs, planes).additions + (uint64_t)3 * planes;
    return (read * READ_COST + additions * ADDITION_COST) * (product->bytes + ROW_OVERHEAD);
}

struct sorter {
    uint32_t labels[XOR_MAX_ROWS];
    const uint8_t *starts[XOR_MAX_ROWS];
    uint32_t places[1 << MAX_FIRST_BITS]; /* for each value of the first field */
    struct xor_row rows[XOR_MAX_ROWS];
};

static void add_to_labels(uint32_t *restrict labels, const uint8_t *restrict factors, size_t count,
                          uint32_t mask, unsigned shift)
{
    /* The compiler vectorises a loop only if it can see that there is no remainder. */
    size_t i = 0;
    for (; i < count / 16 * 16; i++)
        labels[i] |= (factors[i] & mask) << shift;
    for (; i < count; i++)
        labels[i] |= (factors[i] & mask) << shift;
}

static void make_labels(uint32_t *labels, const struct gf256_product *product, const uint8_t *bits)
{
    memset(labels, 0, product->inputs * sizeof *labels);
    for (unsigned o = 0, plane = 0; o < product->outputs; plane += bits[o++])
        add_to_labels(labels, product->factors[o] + product->first, product->inputs,
                      (1U << bits[o]) - 1, plane);
}

/* Drops the rows whose label is 0, and returns how many are left. A branch here would often be
 * mispredicted. */
static size_t keep_wanted(struct sorter *sorter, const struct gf256_product *product)
{
    size_t count = 0;
    for (size_t i = 0; i < product->inputs; i++) {
        uint32_t label = sorter->labels[count] = sorter->labels[i];
        sorter->starts[count] = product->in[i];
        count += label != 0;
    }
    return count;
}

/* Any order would give the same planes, but in this one the first field changes least. */
static void sort_rows(struct sorter *sorter, size_t count, const struct cut *cut)
{
    uint32_t values = 1U << cut->first_bits;
    uint32_t *places = memset(sorter->places, 0, values * sizeof *places);
    for (size_t i = 0; i < count; i++)
        places[sorter->labels[i] & (values - 1)]++;
    for (uint32_t rank = 0, before = 0; rank < values; rank++) {
        uint32_t members = places[gray_code(rank)];
        places[gray_code(rank)] = before;
        before += members;
    }
    for (size_t i = 0; i < count; i++) {
        uint32_t label = sorter->labels[i];
        struct xor_row *row = &sorter->rows[places[label & (values - 1)]++];
        *row = (struct xor_row){.start = sorter->starts[i], .first_field = label & (values - 1)};
        label >>= cut->first_bits;
        for (uint32_t f = 0, before = 0; f < cut->fields; f++) {
            uint32_t size = 1U << cut->field_bits[f];
            row->accumulators[f] = (uint16_t)(before + (label & (size - 1)));
            label >>= cut->field_bits[f];
            before += size;
        }
    }
}

/* Empties a tile's planes into the outputs. */
static void add_planes(const struct xor_tile *tile, const struct gf256_product *product,
                       const uint8_t *bits)
{
    uint8_t *plane = tile->planes;
    for (size_t o = 0; o < product->outputs; o++) {
        const uint8_t *in[8], *basis = subfield_basis(bits[o]);
        uint8_t *out = product->out[o] + tile->column;
        for (size_t b = 0; b < bits[o]; b++)
            in[b] = plane + b * tile->pitch;
        gf256_accumulate(&(struct gf256_product){.factors = &basis,
                                                 .in = in,
                                                 .inputs = bits[o],
                                                 .out = &out,
                                                 .outputs = 1,
                                                 .bytes = tile->bytes});
        memset(plane, 0, bits[o] * tile->pitch);
        plane += bits[o] * tile->pitch;
    }
}

/* Accumulators come from the second-level cache, and there the narrower vectors measured faster. */
static xor_kernel *fastest(const struct cut *cut)
{
    xor_kernel *kernel = cut->fields == 0 ? xor_avx512() : NULL;
    kernel = kernel ? kernel : xor_avx2();
    return kernel ? kernel : xor_portable;
}

bool xor_scan(const struct gf256_product *product, const uint8_t *bits, xor_kernel *kernel)
{
    unsigned planes = count_planes(product, bits);
    if (planes == 0 || product->bytes == 0)
        return true;
    struct cut cut = best_cut(product->inputs, planes);
    kernel = kernel ? kernel : fastest(&cut);
    size_t sums = planes + cut.accumulators + 2;
    size_t widest = min64(max64(SUMS_BYTES / sums, NARROWEST_TILE), WIDEST_TILE);
    size_t tiles = max64((product->bytes + widest / 2) / widest, 1);
    size_t width = divide_up(product->bytes, tiles * XOR_STEP) * XOR_STEP;
    /* An odd number of cache lines puts the same column of different sums in different sets. */
    size_t pitch = width | XOR_STEP;

    uint8_t *memory = scratch_take(SCRATCH_XOR_SCAN, sums * pitch + sizeof(struct sorter));
    if (!memory)
        return false;
    memset(memory, 0, sums * pitch);
    struct sorter *sorter = (void *)(memory + sums * pitch);
    make_labels(sorter->labels, product, bits);
    struct xor_tile tile = {.rows = sorter->rows,
                            .count = keep_wanted(sorter, product),
                            .first_bits = cut.first_bits,
                            .fields = cut.fields,
                            .zeros = memory,
                            .running = memory + pitch,
                            .planes = memory + 2 * pitch,
                            .accumulators = memory + (2 + planes) * pitch,
                            .pitch = pitch};
    sort_rows(sorter, tile.count, &cut);
    memcpy(tile.field_bits, cut.field_bits, sizeof tile.field_bits);
    for (; tile.column < product->bytes; tile.column += width) {
        tile.bytes = min64(width, product->bytes - tile.column);
        tile.next_column = (tile.column + tile.bytes) % product->bytes;
        kernel(&tile);
        add_planes(&tile, product, bits);
    }
    scratch_drop(SCRATCH_XOR_SCAN);
    return true;
}

xor_kernel *xor_avx2(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return xor_avx2_unchecked;
#endif
    return NULL;
}

xor_kernel *xor_avx512(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX512))
        return xor_avx512_unchecked;
#endif
    return NULL;
}
