/* The leading bits of its hash send an entry to one of 256 parts, each a chain of blocks. A part is
 * then put in order by a counting sort, in as many passes as memory requires. */
#include "client/lib/table/publisher/spill.h"

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/rows.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

#define BLOCK_BYTES (64 * KIB)
#define HEAD_BYTES 8 /* before each body: its hash and its size */

struct block {
    uint64_t offset, size;
};

status spill_add(struct spill *spill, uint32_t hash, const uint8_t *body, size_t size,
                 struct error *error)
{
    if (size > UINT32_MAX)
        return FAIL(error, ERR_INVALID, "a row of the table is larger than 4 GiB");
    struct spill_part *part = &spill->parts[bin_of(hash, SPILL_PART_BITS)];
    uint8_t head[HEAD_BYTES];
    store32(head, hash);
    store32(head + 4, (uint32_t)size);
    part->size += HEAD_BYTES + size;
    spill->entries++;
    spill->bytes += entry_bytes(size);

    TRY(buffer_append(&part->tail, head, HEAD_BYTES, error));
    if (part->tail.size + size + HEAD_BYTES <= BLOCK_BYTES)
        return buffer_append(&part->tail, body, size, error);
    struct block block = {spill->file.size, part->tail.size + size};
    TRY(scratch_append(&spill->file, spill->path, part->tail.data, part->tail.size, error));
    TRY(scratch_append(&spill->file, spill->path, body, size, error));
    part->tail.size = 0;
    return buffer_append(&part->blocks, &block, sizeof block, error);
}

static status walk(const uint8_t *data, size_t size, spill_fn *visit, void *context,
                   struct error *error)
{
    for (size_t at = 0, length; at < size; at += HEAD_BYTES + length) {
        length = load32(data + at + 4);
        TRY(visit(context, load32(data + at), data + at + HEAD_BYTES, length, error));
    }
    return OK;
}

/* Visits a part's entries in the order that they came. */
static status walk_part(struct spill *spill, const struct spill_part *part, spill_fn *visit,
                        void *context, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    for (size_t at = 0; at < part->blocks.size; at += sizeof(struct block)) {
        struct block block;
        memcpy(&block, part->blocks.data + at, sizeof block);
        TRY(observer_poll(spill->observer, error));
        TRY(buffer_reserve(&content, block.size, error));
        TRY(scratch_read(&spill->file, block.offset, content.data, block.size, error));
        TRY(walk(content.data, block.size, visit, context, error));
    }
    return walk(part->tail.data, part->tail.size, visit, context, error);
}

struct sort {
    unsigned bits;
    uint64_t *sizes; /* by bin; while a range is placed, offsets into `sorted` */
    uint32_t mask;   /* gives a bin's place in `sizes` */
    /* The range of bins that the present pass places. */
    uint32_t first, end;
    uint8_t *sorted;
    spill_fn *visit;
    void *context;
};

static status add_room(void *context, uint32_t hash, const uint8_t *body, size_t size,
                       struct error *error)
{
    (void)body, (void)error;
    struct sort *sort = context;
    sort->sizes[bin_of(hash, sort->bits)] += entry_bytes(size);
    return OK;
}

status spill_measure(struct spill *spill, unsigned bits, uint64_t *sizes, struct error *error)
{
    struct sort sort = {.bits = bits, .sizes = sizes};
    for (size_t i = 0; i < COUNT_OF(spill->parts); i++) {
        TRY(observer_progress(spill->observer, "laying out", spill->bytes * i >> SPILL_PART_BITS,
                              spill->bytes, error));
        TRY(walk_part(spill, &spill->parts[i], add_room, &sort, error));
    }
    return OK;
}

static status add_size(void *context, uint32_t hash, const uint8_t *body, size_t size,
                       struct error *error)
{
    (void)body, (void)error;
    struct sort *sort = context;
    sort->sizes[bin_of(hash, sort->bits) & sort->mask] += HEAD_BYTES + size;
    return OK;
}

static status place(void *context, uint32_t hash, const uint8_t *body, size_t size,
                    struct error *error)
{
    struct sort *sort = context;
    uint32_t bin = bin_of(hash, sort->bits) & sort->mask;
    if (bin < sort->first || bin >= sort->end)
        return OK;
    /* A range of one bin needs no sorting, and may be too large for `sorted`. */
    if (sort->end - sort->first == 1)
        return sort->visit(sort->context, hash, body, size, error);
    memcpy(sort->sorted + sort->sizes[bin], body - HEAD_BYTES, HEAD_BYTES + size);
    sort->sizes[bin] += HEAD_BYTES + size;
    return OK;
}

/* Visits one part's entries by bin. Each pass over the part sorts the next range of bins that fits
 * in `sort_bytes`. */
static status drain_part(struct spill *spill, const struct spill_part *part, struct sort *sort,
                         struct error *error)
{
    uint32_t bins = sort->mask + 1;
    memset(sort->sizes, 0, bins * sizeof *sort->sizes);
    TRY(walk_part(spill, part, add_size, sort, error));
    for (sort->end = 0; sort->end < bins;) {
        uint64_t total = 0;
        sort->first = sort->end;
        do {
            uint64_t size = sort->sizes[sort->end];
            sort->sizes[sort->end++] = total;
            total += size;
        } while (sort->end < bins && total + sort->sizes[sort->end] <= spill->sort_bytes);
        if (total > 0)
            TRY(walk_part(spill, part, place, sort, error));
        if (sort->end - sort->first > 1)
            TRY(walk(sort->sorted, total, sort->visit, sort->context, error));
    }
    return OK;
}

status spill_drain(struct spill *spill, unsigned bits, spill_fn *visit, void *context,
                   struct error *error)
{
    bits = (unsigned)max64(bits, SPILL_PART_BITS);
    size_t bins = (size_t)1 << (bits - SPILL_PART_BITS), largest = 1;
    for (size_t i = 0; i < COUNT_OF(spill->parts); i++)
        largest = max64(largest, min64(spill->parts[i].size, spill->sort_bytes));
    SCOPED(free_pointer) uint64_t *sizes = scoped_calloc(bins, sizeof *sizes);
    SCOPED(free_pointer) uint8_t *sorted = scoped_calloc(largest, 1);
    if (!sizes || !sorted)
        return FAIL_MEMORY(error);
    struct sort sort = {bits, sizes, (uint32_t)bins - 1, 0, 0, sorted, visit, context};
    for (size_t i = 0; i < COUNT_OF(spill->parts); i++)
        TRY(drain_part(spill, &spill->parts[i], &sort, error));
    return OK;
}

void spill_free(struct spill *spill)
{
    for (size_t i = 0; i < COUNT_OF(spill->parts); i++) {
        buffer_free(&spill->parts[i].blocks);
        buffer_free(&spill->parts[i].tail);
    }
    scratch_close(&spill->file);
}
