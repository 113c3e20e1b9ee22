/* Many layouts are tried on the histogram, which is small beside the table, and the cheapest wins.
 * Where all bins are small, the winner has a window of one row. Where some bin is large, it has a
 * window that holds that bin. */
#include "client/lib/table/publisher/layout.h"

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/manifest.h"
#include "client/lib/table/format/rows.h"
#include "common/base/scope.h"

#define MAX_BIN_BITS 23
/* Roughly how many bins to aim for in a row. More would waste less, as padding takes about half a
 * bin in each row; but a row's entry in the index should fit one nibble. */
#define BINS_IN_ROW 12
#define MAX_INDEX_BYTES (MAX_LABEL_BYTES * 3 / 4)
#define SLOT_OVERHEAD (SIGNATURE_BYTES + ROW_HEADER_BYTES)
#define MIN_SLOT_BYTES 256
#define SLOT_UNIT 64

/* A layout's cost is in bytes of one lookup's traffic with one daemon. A hint and a daemon's scan
 * are converted to that at these rates. */
#define LOOKUPS_PER_HINT 64
#define LARGE_HINT_BYTES (32 * MIB) /* every byte of a hint past this counts in full */
#define SCANNED_PER_BYTE 16384
/* A packing takes the daemon's disk and memory. Past three quarters of the table and this much
 * more, it counts at the second rate too. */
#define FREE_PACKING_BYTES (64 * MIB)
#define PACKED_PER_BYTE 256

/* Under a scheme with a code, a lookup fetches equally many rows from every codeword. Rows are kept
 * narrow enough for a table to have about this many codewords or more, so that one row from each
 * covers a window of a few rows. */
#define FEWEST_CODEWORDS 16

static unsigned bits_for(uint64_t count)
{
    unsigned bits = 0;
    while (bits < MAX_BIN_BITS && (uint64_t)1 << bits < count)
        bits++;
    return bits;
}

status histogram_open(struct histogram *histogram, uint64_t bytes, struct error *error)
{
    histogram->bits = (unsigned)max64(bits_for(bytes / 64), 8);
    histogram->starts = calloc(((size_t)1 << histogram->bits) + 1, sizeof *histogram->starts);
    return histogram->starts ? OK : FAIL_MEMORY(error);
}

void histogram_sum(struct histogram *histogram)
{
    for (size_t bin = 0; bin < (size_t)1 << histogram->bits; bin++)
        histogram->starts[bin + 1] += histogram->starts[bin];
}

void histogram_free(struct histogram *histogram)
{
    free(histogram->starts);
    histogram->starts = NULL;
}

static uint64_t bin_bytes(const struct histogram *histogram, unsigned bits, size_t bin)
{
    unsigned shift = histogram->bits - bits;
    return histogram->starts[(bin + 1) << shift] - histogram->starts[bin << shift];
}

static uint64_t largest_bin(const struct histogram *histogram, unsigned bits)
{
    uint64_t largest = 1;
    for (size_t bin = 0; bin < (size_t)1 << bits; bin++)
        largest = max64(largest, bin_bytes(histogram, bits, bin));
    return largest;
}

struct search {
    const struct histogram *histogram;
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    unsigned spare;
    uint64_t unit;                      /* the number of rows must be a multiple of this */
    uint64_t bytes;                     /* of all entries */
    uint64_t largest[MAX_BIN_BITS + 1]; /* the largest bin for each `bin_bits`; 0 until needed */
    struct layout best;
    uint64_t best_cost;
};

/* Packs the bins into rows and writes the index. Returns the number of rows. */
static uint64_t pack(const struct layout *layout, const struct search *search,
                     struct index_writer *index)
{
    const struct histogram *histogram = search->histogram;
    uint64_t room = layout->slot_bytes - SLOT_OVERHEAD, reach = layout->window * room;
    /* Only a table whose window is one row is updated in place, so no other needs room to spare. */
    uint64_t fill = layout->window == 1 ? room - room / search->spare : reach;
    uint64_t rows = 0, used = 0, count = 0;
    for (size_t bin = 0; bin < (size_t)1 << layout->bin_bits; bin++, count++) {
        uint64_t size = bin_bytes(histogram, layout->bin_bits, bin);
        while (size > 0 && (used >= room || used + size > (used ? fill : reach))) {
            index_put(index, count, layout->typical_bins);
            rows++;
            count = 0;
            used -= min64(used, room);
        }
        used += size;
    }
    do {
        index_put(index, count, layout->typical_bins);
        count = 0;
        used -= min64(used, room);
    } while (++rows % search->unit != 0 || used > 0);
    return rows;
}

/* The cost of one lookup, or UINT64_MAX for a layout that will not do. */
static uint64_t cost_of(const struct search *search, uint32_t slot_bytes, uint64_t rows,
                        uint64_t window, uint64_t index_bytes)
{
    const struct pir_scheme *scheme = search->scheme;
    struct pir_shape shape = search->shape;
    window = min64(window, rows);
    if (index_bytes > MAX_INDEX_BYTES || window * slot_bytes > MAX_WINDOW_BYTES)
        return UINT64_MAX;

    struct error ignored;
    shape.rows = scheme->code ? shape.rows : rows;
    shape.row_bytes = slot_bytes;
    if (scheme->check(&shape, &ignored) != OK || scheme->query_bytes(&shape) > MAX_DATA_BYTES ||
        scheme->answer_bytes(&shape) + pir_preamble_bytes(scheme, &shape) > MAX_DATA_BYTES)
        return UINT64_MAX;
    if (scheme->code) {
        /* Daemons scan nothing, and a query only names a slot, so the answers are what counts. */
        uint64_t stripes = divide_up(rows, shape.rows);
        return divide_up(window, stripes) * stripes * scheme->answer_bytes(&shape) + index_bytes;
    }
    uint64_t stored = rows * slot_bytes, hint = pir_hint_bytes(scheme, &shape);
    if (stored > search->bytes + search->bytes / 4 + 4 * KIB || hint > PIR_MAX_HINT_BYTES)
        return UINT64_MAX;
    uint64_t packing = scheme->packing ? scheme->packing->bytes(&shape) : 0;
    uint64_t excess = packing - min64(packing, stored / 4 * 3 + FREE_PACKING_BYTES);
    return window * (pir_exchange_bytes(scheme, &shape) + (stored + packing) / SCANNED_PER_BYTE) +
           excess / PACKED_PER_BYTE + pir_preamble_bytes(scheme, &shape) + index_bytes +
           hint / LOOKUPS_PER_HINT + hint - min64(hint, LARGE_HINT_BYTES);
}

static uint64_t largest_at(struct search *search, unsigned bits)
{
    if (!search->largest[bits])
        search->largest[bits] = largest_bin(search->histogram, bits);
    return search->largest[bits];
}

/* Release 0.1.0 knows only the first code, and must be able to read tables under its schemes. */
static unsigned shortest_code(const struct pir_scheme *scheme, const struct index_writer *index)
{
    unsigned best = 0;
    for (unsigned code = 1; scheme->recent && code < INDEX_CODES; code++)
        best = index_size(index, code) < index_size(index, best) ? code : best;
    return best;
}

static void try_width(struct search *search, uint32_t slot_bytes)
{
    uint64_t room = slot_bytes - SLOT_OVERHEAD, fewest = max64(divide_up(search->bytes, room), 1);
    unsigned finest = (unsigned)min64(bits_for(fewest * BINS_IN_ROW), search->histogram->bits);
    for (unsigned bits = finest - (unsigned)min64(finest, 2); bits <= finest; bits++) {
        /* Try the smallest window that holds the largest bin, and one with a row more. In the
         * second a bin fits wherever it starts, so no row needs padding. */
        uint64_t tight = divide_up(largest_at(search, bits), room);
        for (uint64_t window = tight; window <= tight + 1; window++) {
            if (cost_of(search, slot_bytes, fewest, window, fewest / 4) >= search->best_cost)
                continue;
            struct layout layout = {.slot_bytes = slot_bytes,
                                    .window = (uint32_t)window,
                                    .bin_bits = bits,
                                    .typical_bins = (uint32_t)(((uint64_t)1 << bits) / fewest)};
            struct index_writer index = {0};
            uint64_t rows = pack(&layout, search, &index);
            layout.index_code = shortest_code(search->scheme, &index);
            uint64_t cost =
                cost_of(search, slot_bytes, rows, window, index_size(&index, layout.index_code));
            if (cost < search->best_cost) {
                search->best = layout;
                search->best_cost = cost;
            }
        }
    }
}

/* The widest slot of at most `bytes` that is worth trying. */
static uint32_t fit(const struct pir_scheme *scheme, uint64_t bytes)
{
    return (uint32_t)(scheme->fit_row ? scheme->fit_row(bytes) : bytes / SLOT_UNIT * SLOT_UNIT);
}

status layout_choose(struct layout *layout, const struct histogram *histogram,
                     const struct pir_scheme *scheme, const struct pir_shape *shape, unsigned spare,
                     struct error *error)
{
    struct search search = {.histogram = histogram,
                            .scheme = scheme,
                            .shape = *shape,
                            .spare = spare,
                            .unit = scheme->code ? shape->rows : 1,
                            .bytes = bin_bytes(histogram, 0, 0),
                            .best_cost = UINT64_MAX};
    uint64_t widest = MAX_SLOT_BYTES;
    if (scheme->code)
        widest = min64(search.bytes / search.unit / FEWEST_CODEWORDS + 16 * SLOT_OVERHEAD,
                       scheme->code->widest_row(shape));
    for (uint32_t width = fit(scheme, widest); width >= MIN_SLOT_BYTES;
         width = fit(scheme, width - width / 24))
        try_width(&search, width);
    if (search.best_cost == UINT64_MAX)
        return FAIL(error, ERR_INVALID,
                    "the table, or the matches of one key, are too large for %s; split the table",
                    scheme->name);

    *layout = search.best;
    TRY(buffer_resize(&layout->index, MAX_INDEX_BYTES, error));
    struct index_writer index = {.data = layout->index.data, .code = layout->index_code};
    layout->rows = (uint32_t)pack(layout, &search, &index);
    layout->index.size = index_size(&index, layout->index_code);
    layout->window = (uint32_t)min64(layout->window, layout->rows);
    layout->stripes = scheme->code ? (uint32_t)(layout->rows / search.unit) : 0;
    return OK;
}

void layout_free(struct layout *layout)
{
    buffer_free(&layout->index);
}
