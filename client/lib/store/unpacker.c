#include "client/lib/store/unpacker.h"

#include <errno.h>

#include <sodium.h>

#include "client/lib/store/fetch.h"
#include "client/lib/store/fetch_private.h"
#include "common/base/scope.h"

#define OUTPUT_BYTES (256 * KIB)

struct piece {
    struct extent extent;
    size_t entry;
    uint64_t offset;    /* in the output */
    struct run bytes;   /* that are wanted of the extent */
    uint64_t taken;     /* of those, so far */
    struct buffer held; /* those that came before a stream was ready for them */
};

static struct piece *pieces_of(const struct unpacker *unpacker)
{
    return (struct piece *)unpacker->pieces.data;
}

static size_t piece_count(const struct unpacker *unpacker)
{
    return unpacker->pieces.size / sizeof(struct piece);
}

static bool is_taken(const struct piece *piece)
{
    return piece->taken == piece->bytes.length;
}

static const char *name_of(const struct unpacker *unpacker, const struct piece *piece)
{
    return listing_entries(unpacker->listing)[piece->entry].name;
}

void unpacker_free(struct unpacker *unpacker)
{
    for (size_t i = 0; i < piece_count(unpacker); i++)
        buffer_free(&pieces_of(unpacker)[i].held);
    buffer_free(&unpacker->pieces);
    buffer_free(&unpacker->by_position);
    buffer_free(&unpacker->output);
    *unpacker = (struct unpacker){0};
}

/* Bytes of a file that lie end to end in the store, and are wanted. */
struct stretch {
    size_t entry;
    uint64_t offset;
    struct run bytes;
    uint64_t start; /* of an extent, at or before them */
};

static status list_stretches(const struct unpacker *unpacker, size_t index, struct run range,
                             struct buffer *stretches, struct error *error)
{
    const struct entry *entry = &listing_entries(unpacker->listing)[index];
    uint64_t capacity = store_capacity(unpacker->store), at = 0;
    for (size_t i = 0; i < entry->run_count; i++) {
        struct run run = entry_runs(unpacker->listing, entry)[i];
        uint64_t from = max64(at, range.position);
        uint64_t until = min64(at + run.length, range.position + range.length);
        if (run.position != HOLE && from < until) {
            uint64_t position = run.position + (from - at);
            uint64_t group_start = position - position % (group_slots(capacity) * capacity);
            struct stretch stretch = {index,
                                      from - range.position,
                                      {position, until - from},
                                      max64(run.position, group_start)};
            TRY(buffer_append(stretches, &stretch, sizeof stretch, error));
        }
        at += run.length;
    }
    return OK;
}

static status add_pieces(struct unpacker *unpacker, struct stretch stretch,
                         const struct expectation *found, struct error *error)
{
    uint64_t first = stretch.bytes.position, end = first + stretch.bytes.length;
    for (uint64_t at = stretch.start; at < end;) {
        const struct extent *extent = expectation_find(found, at);
        if (!extent)
            return directory_malformed(error);
        uint64_t from = max64(at, first);
        at += extent->length;
        if (from >= at)
            continue;
        struct piece piece = {*extent, stretch.entry, stretch.offset + (from - first),
                              .bytes = {from, min64(at, end) - from}};
        TRY(buffer_append(&unpacker->pieces, &piece, sizeof piece, error));
    }
    return OK;
}

static int by_position(const void *a, const void *b)
{
    uint64_t left = (*(struct piece *const *)a)->bytes.position;
    uint64_t right = (*(struct piece *const *)b)->bytes.position;
    return (left > right) - (left < right);
}

static status index_pieces(struct unpacker *unpacker, struct error *error)
{
    size_t count = piece_count(unpacker);
    TRY(buffer_resize(&unpacker->by_position, count * sizeof(struct piece *), error));
    struct piece **index = (struct piece **)unpacker->by_position.data;
    for (size_t i = 0; i < count; i++)
        index[i] = &pieces_of(unpacker)[i];
    qsort(index, count, sizeof(struct piece *), by_position);
    return OK;
}

status unpacker_plan(struct unpacker *unpacker, struct store *store, struct run range,
                     struct error *error)
{
    SCOPED(buffer_free) struct buffer list = {0};
    SCOPED(spans_free) struct spans positions = {0};
    SCOPED(expectation_free) struct expectation found = store_expect_nothing(store);
    unpacker->store = store;
    for (size_t i = 0; i < listing_size(unpacker->listing); i++)
        TRY(list_stretches(unpacker, i, range, &list, error));
    const struct stretch *stretches = (struct stretch *)list.data;
    size_t count = list.size / sizeof *stretches;
    for (size_t i = 0; i < count; i++) {
        uint64_t end = stretches[i].bytes.position + stretches[i].bytes.length;
        TRY(spans_add(&positions, (struct span){stretches[i].start, end - stretches[i].start, 1},
                      error));
    }
    spans_tidy(&positions);
    TRY(directory_find_extents(&store->directory, &positions, &found, error));
    for (size_t i = 0; i < count; i++)
        TRY(add_pieces(unpacker, stretches[i], &found, error));
    return index_pieces(unpacker, error);
}

static status write_out(struct unpacker *unpacker, struct reader left, struct error *error)
{
    if (unpacker->extraction && left.size > 0)
        return extraction_write(unpacker->extraction, unpacker->output_entry,
                                unpacker->output_end - left.size, left.data, left.size, error);
    /* Poll between writes: a pipe may block for ever, and a signal must be able to cancel that. */
    while (left.size > 0) {
        ssize_t written = write(unpacker->fd, left.data, left.size);
        if (written < 0 && errno != EINTR)
            return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot write the output");
        reader_take(&left, written < 0 ? 0 : (size_t)written);
        if (left.size > 0)
            TRY(observer_poll(unpacker->store->memory->observer, error));
    }
    return OK;
}

static status flush(struct unpacker *unpacker, struct error *error)
{
    struct reader gathered = {unpacker->output.data, unpacker->output.size, false};
    unpacker->output.size = 0;
    status result = write_out(unpacker, gathered, error);
    unpacker->store->final |= result != OK;
    return result;
}

/* Moves the output on to a place in a file. A stream gets zeros on the way. */
static status seek(struct unpacker *unpacker, size_t entry, uint64_t offset, struct error *error)
{
    struct buffer *output = &unpacker->output;
    if (output->size >= OUTPUT_BYTES || entry != unpacker->output_entry ||
        offset != unpacker->output_end)
        TRY(flush(unpacker, error));
    while (!unpacker->extraction && unpacker->output_end < offset) {
        TRY(buffer_resize(output, min64(OUTPUT_BYTES, offset - unpacker->output_end), error));
        unpacker->output_end += output->size;
        TRY(flush(unpacker, error));
        TRY(observer_poll(unpacker->store->memory->observer, error));
    }
    unpacker->output_entry = entry;
    unpacker->output_end = offset;
    return OK;
}

static status output(struct unpacker *unpacker, const struct piece *piece, uint64_t at,
                     struct slice data, struct error *error)
{
    TRY(seek(unpacker, piece->entry, piece->offset + at, error));
    unpacker->output_end += data.size;
    return buffer_append(&unpacker->output, data.data, data.size, error);
}

/* Takes the piece's next bytes. */
static status take(struct unpacker *unpacker, struct piece *piece, struct slice data,
                   struct error *error)
{
    struct piece *pieces = pieces_of(unpacker);
    bool in_turn = unpacker->extraction || piece == &pieces[unpacker->next];
    unpacker->begun = true;
    if (unpacker->memory) {
        memcpy(unpacker->memory + piece->offset + piece->taken, data.data, data.size);
        piece->taken += data.size;
        return OK;
    }
    TRY(in_turn ? output(unpacker, piece, piece->taken, data, error)
                : buffer_append(&piece->held, data.data, data.size, error));
    piece->taken += data.size;
    while (!unpacker->extraction && is_taken(&pieces[unpacker->next]) &&
           unpacker->next + 1 < piece_count(unpacker)) {
        piece = &pieces[++unpacker->next];
        if (piece->held.size > 0)
            TRY(output(unpacker, piece, 0, slice_of(&piece->held), error));
        buffer_free(&piece->held);
    }
    return OK;
}

/* The place in `by_position` of the first piece that ends after `position`. */
static size_t find_piece(const struct unpacker *unpacker, uint64_t position)
{
    struct piece **index = (struct piece **)unpacker->by_position.data;
    size_t low = 0, high = piece_count(unpacker);
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (index[middle]->bytes.position + index[middle]->bytes.length <= position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static status unpack(void *context, uint64_t slot, const uint8_t *data, size_t length,
                     struct error *error)
{
    struct unpacker *unpacker = context;
    struct piece **index = (struct piece **)unpacker->by_position.data;
    uint64_t start = slot * store_capacity(unpacker->store);
    uint64_t end = start + store_capacity(unpacker->store);
    if (unpacker->lost || unpacker->changed)
        return OK;
    for (size_t i = find_piece(unpacker, start);
         i < piece_count(unpacker) && index[i]->bytes.position < end; i++) {
        struct piece *piece = index[i];
        uint64_t from = piece->bytes.position + piece->taken;
        uint64_t until = min64(piece->bytes.position + piece->bytes.length, end);
        if (from >= until)
            continue;
        if (from < start || until - start > length)
            return FAIL(error, ERR_CORRUPT, "the store's directory does not fit its slots");
        TRY(take(unpacker, piece, (struct slice){data + (from - start), until - from}, error));
    }
    return OK;
}

/* A slot that is shared gets a new stamp when another file leaves it. */
static bool has_same_content(const struct extent *now, const struct extent *before)
{
    return now && now->length == before->length &&
           (now->stamp == before->stamp || (now->pin != PIN_NONE && before->pin != PIN_NONE &&
                                            crypto_verify_32(now->hash, before->hash) == 0));
}

/* Finds the extents that are still needed, as the store has them now. */
static status expect_rest(struct unpacker *unpacker, struct expectation *expectation,
                          struct error *error)
{
    struct piece **index = (struct piece **)unpacker->by_position.data;
    SCOPED(spans_free) struct spans positions = {0};
    for (size_t i = 0; i < piece_count(unpacker); i++) {
        const struct extent *extent = &index[i]->extent;
        if (unpacker->extraction && !extraction_wants(unpacker->extraction, index[i]->entry))
            index[i]->taken = index[i]->bytes.length;
        if (!is_taken(index[i]))
            TRY(spans_add(&positions, (struct span){extent->position, extent->length, 1}, error));
    }
    spans_tidy(&positions);
    TRY(directory_find_extents(&unpacker->store->directory, &positions, expectation, error));
    for (size_t i = 0; i < piece_count(unpacker); i++) {
        const struct extent *now = expectation_find(expectation, index[i]->extent.position);
        if (is_taken(index[i]))
            continue;
        if (!has_same_content(now, &index[i]->extent))
            unpacker->changed = name_of(unpacker, index[i]);
        else if (now->pin == PIN_LOST)
            unpacker->lost = name_of(unpacker, index[i]);
    }
    return OK;
}

/* A stream gets its slots in the order of the file, so that nothing need be held back. */
static status list_slots(const struct unpacker *unpacker, struct spans *slots, struct error *error)
{
    size_t capacity = store_capacity(unpacker->store);
    for (size_t i = 0; i < piece_count(unpacker); i++) {
        const struct piece *piece = &pieces_of(unpacker)[i];
        struct span span = extent_slots(&piece->extent, capacity);
        bool listed = span.count == 1 && spans_end(slots) == span.first + 1;
        if (!listed && (unpacker->privacy || !is_taken(piece)))
            TRY(spans_add(slots, span, error));
    }
    if (unpacker->extraction || unpacker->memory || unpacker->privacy)
        spans_tidy(slots);
    return OK;
}

status unpacker_run(struct unpacker *unpacker, struct store *store, uint64_t size,
                    struct error *error)
{
    SCOPED(expectation_free) struct expectation expectation = store_expect_nothing(store);
    SCOPED(spans_free) struct spans slots = {0};
    unpacker->store = store;
    TRY(expect_rest(unpacker, &expectation, error));
    TRY(list_slots(unpacker, &slots, error));
    /* A private read must ask for everything each time, so it could be overtaken for ever. */
    if (!unpacker->privacy)
        lock_release(&store->pause);
    /* A file that cannot be had is still fetched, and fails only afterwards. Otherwise the daemons
     * could tell which files are lost, or that a private read was of the one that changed. */
    if (unpacker->privacy)
        TRY(fetch_privately(store, &slots, unpacker->privacy,
                            (struct disclosure){false, spans_total(&slots)}, unpack, unpacker,
                            error));
    else if (!unpacker->changed)
        TRY(fetch_expected(store->memory, &store->trust, &expectation, &slots, "fetching", unpack,
                           unpacker, error));
    store->final = true;
    if (unpacker->changed)
        return FAIL(error, ERR_UNAVAILABLE, "'%s' changed while it was being read; try again",
                    unpacker->changed);
    if (unpacker->lost)
        return FAIL(error, ERR_CORRUPT,
                    "'%s' was damaged on every daemon; store it again, or remove it",
                    unpacker->lost);
    if (unpacker->memory)
        return OK;
    TRY(seek(unpacker, 0, size, error));
    return flush(unpacker, error);
}
