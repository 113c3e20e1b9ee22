#include "client/lib/store/edit.h"

#include <sodium.h>

#include "client/lib/directory/extent_format.h"
#include "client/lib/directory/head.h"
#include "client/lib/home/cache.h"
#include "client/lib/store/page_cache.h"
#include "client/lib/store/scrub.h"
#include "common/base/scope.h"

/* Room in a batch for the directory's pages and the like, however little data there is. */
#define SPARE_SLOTS 16
/* What to size a removal's batches for, in case it must overwrite. */
#define REMOVED_BYTES (64 * MIB)
#define DIRECTORY_BYTES_AN_EXTENT 128

static status begin(struct edit *edit, struct store *store, uint64_t slots, struct purpose purpose,
                    struct error *error)
{
    const struct record *record = &store->memory->record;
    edit->store = store;
    edit->version = record->now.version + 1;
    edit->afresh = purpose.afresh != 0;
    while (edit->stamp == 0)
        randombytes_buf(&edit->stamp, sizeof edit->stamp);
    TRY(writer_begin(&edit->writer, store, slots + SPARE_SLOTS, purpose, error));
    edit->discards = !change_cannot_discard(edit->writer.change);
    return OK;
}

status edit_begin(struct edit *edit, struct store *store, uint64_t bytes, struct error *error)
{
    return begin(edit, store, bytes / store_capacity(store), (struct purpose){0}, error);
}

status edit_begin_removal(struct edit *edit, struct store *store, struct error *error)
{
    return begin(edit, store, REMOVED_BYTES / store_capacity(store),
                 (struct purpose){.removes = true}, error);
}

status edit_begin_afresh(struct edit *edit, struct store *store, uint32_t daemons,
                         struct error *error)
{
    return begin(edit, store, store->memory->record.now.slots, (struct purpose){.afresh = daemons},
                 error);
}

void edit_end(struct edit *edit)
{
    writer_end(&edit->writer);
    spans_free(&edit->taken);
    spans_free(&edit->freed);
    spans_free(&edit->released);
    spans_free(&edit->dropped);
    spans_free(&edit->adopted);
    buffer_free(&edit->old_pages);
    buffer_free(&edit->new_pages);
    buffer_free(&edit->page_bytes);
    *edit = (struct edit){0};
}

/* Brings the directory's `occupied` up to date, and so makes what was given up free. */
static status settle_slots(void *context, struct error *error)
{
    struct edit *edit = context;
    struct spans *occupied = &edit->store->directory.occupied;
    spans_tidy(&edit->freed);
    TRY(spans_unite(occupied, &edit->taken, error));
    TRY(spans_subtract(occupied, &edit->freed, error));
    TRY(spans_unite(&edit->released, &edit->freed, error));
    edit->taken.items.size = edit->freed.items.size = edit->cursor = 0;
    return OK;
}

/* Takes the lowest `count` free slots that follow one another, which must then be written. What
 * this change gives up is not free yet, so a file stays whole until the change that replaces it. */
static status allocate(struct edit *edit, uint64_t count, uint64_t *first, struct error *error)
{
    for (const struct span *span;
         (span = spans_from(&edit->store->directory.occupied, edit->cursor)) &&
         span->first < edit->cursor + count;)
        edit->cursor = span->first + span->count;
    *first = edit->cursor;
    edit->cursor += count;
    return spans_add(&edit->taken, (struct span){*first, count, 1}, error);
}

static struct extent new_extent(const struct edit *edit, struct run bytes)
{
    return (struct extent){.position = bytes.position,
                           .length = bytes.length,
                           .stamp = edit->stamp,
                           .version = edit->version};
}

status edit_claim(struct edit *edit, struct run bytes, bool continues, struct error *error)
{
    struct extent part = new_extent(edit, bytes);
    return writer_claim(&edit->writer, &part, continues, error);
}

status edit_write(struct edit *edit, uint64_t slot, size_t length, struct error *error)
{
    return writer_push(&edit->writer, slot, edit->stamp, length, error);
}

static status close_slot(struct edit *edit, struct error *error)
{
    size_t filled = edit->filled;
    edit->filled = 0;
    return filled > 0 ? edit_write(edit, edit->slot, filled, error) : OK;
}

status edit_room(struct edit *edit, uint64_t expected, uint8_t **to, size_t *room,
                 struct error *error)
{
    /* A file that does not fit in the rest of the open slot starts a new one. It then spans no more
     * slots than its size needs, and a private read of it shows only its size class. */
    if (expected > store_capacity(edit->store) - edit->filled)
        TRY(close_slot(edit, error));
    *to = writer_data(&edit->writer) + edit->filled;
    *room = store_capacity(edit->store) - edit->filled;
    return OK;
}

status edit_fill(struct edit *edit, size_t length, bool continues, struct run *run,
                 struct error *error)
{
    size_t capacity = store_capacity(edit->store);
    if (edit->filled == 0)
        TRY(allocate(edit, 1, &edit->slot, error));
    *run = (struct run){edit->slot * capacity + edit->filled, length};
    TRY(edit_claim(edit, *run, continues, error));
    edit->filled += length;
    return edit->filled == capacity ? close_slot(edit, error) : OK;
}

bool edit_is_checkpoint_due(const struct edit *edit)
{
    return edit->writer.pushed * edit->store->memory->record.now.slot_bytes +
               writer_extent_count(&edit->writer) * DIRECTORY_BYTES_AN_EXTENT >=
           CHECKPOINT_BYTES;
}

/* A change that writes every slot afresh gives the empty ones a new stamp too, so that a daemon
 * cannot pass off an old empty slot as current. */
static uint64_t empty_stamp(const struct edit *edit)
{
    return edit->afresh ? edit->stamp : edit->store->directory.empty_stamp;
}

status edit_write_empty(struct edit *edit, uint64_t slot, struct error *error)
{
    if (edit->discards && slot >= edit->store->memory->record.store.array_slots)
        return OK;
    return writer_push(&edit->writer, slot, empty_stamp(edit), 0, error);
}

status edit_blank(struct edit *edit, const struct spans *slots, const char *task,
                  struct error *error)
{
    uint64_t capacity = store_capacity(edit->store), done = 0, total = spans_total(slots);
    store_warn_if_slow(edit->store, total * capacity);
    for (size_t i = 0; i < spans_size(slots); i++) {
        struct span span = spans_data(slots)[i];
        for (uint64_t slot = span.first; slot < span.first + span.count; slot++) {
            TRY(edit_write_empty(edit, slot, error));
            if (++done % edit->writer.filling.batch.capacity == 0)
                TRY(observer_progress(edit->store->memory->observer, task, done * capacity,
                                      total * capacity, error));
        }
    }
    return OK;
}

status edit_replace(struct edit *edit, const struct listing *old, const struct listing *next,
                    struct error *error)
{
    struct directory *directory = &edit->store->directory;
    for (struct pairing pair = {0}; pairing_next(&pair, old, next);) {
        if (pair.left && pair.right && entries_equal(old, pair.left, next, pair.right))
            continue;
        if (pair.left)
            TRY(entry_positions(old, pair.left, &edit->dropped, error));
        if (pair.right)
            TRY(entry_positions(next, pair.right, &edit->adopted, error));
        TRY(pair.right ? directory_set_entry(directory, next, pair.right, true, error)
                       : directory_set_entry(directory, old, pair.left, false, error));
    }
    return OK;
}

status edit_clear_leftovers(struct edit *edit, const struct leftover *leftovers, size_t count,
                            struct error *error)
{
    for (const struct leftover *leftover = leftovers; count-- > 0; leftover++) {
        struct span bytes = {leftover->extent.position, leftover->extent.length, 1};
        TRY(spans_add(&edit->dropped, bytes, error));
        TRY(directory_set_leftover(&edit->store->directory, leftover, false, error));
    }
    return OK;
}

status edit_take_pins(struct edit *edit, const struct expectation *expectation, struct error *error)
{
    struct directory *directory = &edit->store->directory;
    if (edit->afresh)
        TRY(directory_uproot(directory, error));
    for (const struct extent *found = expectation_from(expectation, 0);
         found < expectation_end(expectation); found++) {
        struct extent extent = *found;
        if (edit->afresh) {
            extent.stamp = edit->stamp;
            extent.version = edit->version;
        }
        if (!extent.is_page)
            TRY(directory_set_extent(directory, &extent, true, error));
        else if (edit->afresh) /* its slots are empty in the new copy */
            TRY(spans_add(&edit->freed, extent_slots(&extent, expectation->capacity), error));
    }
    return OK;
}

static status release_page(void *context, struct slice reference, struct error *error)
{
    struct edit *edit = context;
    size_t capacity = store_capacity(edit->store);
    struct reader in = {reference.data, reference.size, false};
    for (struct extent extent; reference_next(&in, capacity, &extent);) {
        TRY(spans_add(&edit->freed, extent_slots(&extent, capacity), error));
        TRY(buffer_append(&edit->old_pages, &extent, sizeof extent, error));
    }
    return OK;
}

static status write_page_extent(struct edit *edit, struct run bytes, const uint8_t *data,
                                struct buffer *reference, struct error *error)
{
    size_t capacity = store_capacity(edit->store);
    struct extent extent = new_extent(edit, bytes);
    extent.pin = PIN_SET;
    extent_hash(extent.hash, data, bytes.length, capacity);
    for (size_t at = 0; at < bytes.length; at += capacity) {
        size_t length = min64(capacity, bytes.length - at);
        memcpy(writer_data(&edit->writer), data + at, length);
        TRY(edit_write(edit, (bytes.position + at) / capacity, length, error));
    }
    TRY(buffer_append(&edit->new_pages, &extent, sizeof extent, error));
    TRY(buffer_append(&edit->page_bytes, data, bytes.length, error));
    return reference_add(reference, &extent, error);
}

/* A page's slots follow one another, which keeps its reference short. */
static status write_page(void *context, struct slice content, struct buffer *reference,
                         struct error *error)
{
    struct edit *edit = context;
    uint64_t capacity = store_capacity(edit->store), group_bytes = group_slots(capacity) * capacity;
    uint64_t first;
    TRY(allocate(edit, divide_up(content.size, capacity), &first, error));
    for (struct run bytes = {first * capacity, 0}; content.size > 0;) {
        bytes.position += bytes.length;
        bytes.length = min64(content.size, group_bytes - bytes.position % group_bytes);
        TRY(write_page_extent(edit, bytes, content.data, reference, error));
        content = (struct slice){content.data + bytes.length, content.size - bytes.length};
    }
    return OK;
}

/* Gives the directory its new extents, and takes out those that nothing uses now. */
static status update_extents(struct edit *edit, struct error *error)
{
    struct directory *directory = &edit->store->directory;
    spans_tidy(&edit->dropped);
    spans_tidy(&edit->adopted);
    TRY(spans_subtract(&edit->dropped, &edit->adopted, error));
    TRY(scrub(&edit->writer, &edit->dropped, edit->stamp, &edit->freed, error));
    TRY(writer_flush(&edit->writer, error));
    for (size_t i = 0; i < writer_extent_count(&edit->writer); i++)
        TRY(directory_set_extent(directory, &writer_extents(&edit->writer)[i], true, error));
    return settle_slots(edit, error);
}

static status discard_released(struct edit *edit, struct error *error)
{
    for (size_t i = 0; i < spans_size(&edit->released); i++) {
        struct span span = spans_data(&edit->released)[i];
        TRY(change_zero(edit->writer.change, span.first, span.count, error));
    }
    return OK;
}

/* Clears the slots that the change has given up, and counts the zeros. */
static status clear_free_slots(struct edit *edit, struct snapshot *next, struct error *error)
{
    const struct snapshot *now = &edit->store->memory->record.now;
    /* The daemons drop the slots past the end by themselves. */
    SCOPED(spans_free) struct spans unused = {0};
    TRY(spans_add(&unused, (struct span){0, next->slots, 1}, error));
    TRY(spans_subtract(&unused, &edit->store->directory.occupied, error));
    if (edit->afresh)
        spans_free(&edit->released);
    /* The first change that can discard does so with all that earlier ones have overwritten. */
    else if (edit->discards && !now->discards)
        TRY(spans_unite(&edit->released, &unused, error));
    TRY(spans_intersect(&edit->released, &unused, error));
    next->discards = edit->discards;
    next->vacant = edit->discards ? spans_total(&unused) : 0;
    return edit->discards ? discard_released(edit, error)
                          : edit_blank(edit, &edit->released, "overwriting", error);
}

static void update_cache(const struct edit *edit)
{
    const struct memory *memory = edit->store->memory;
    struct error ignored;
    if (edit->afresh || edit->store->directory.is_old)
        ignore(cache_erase_directory(memory->home, &memory->record, &ignored));
    for (size_t i = 0; i < edit->old_pages.size / sizeof(struct extent); i++)
        page_cache_remove(memory, (struct extent *)edit->old_pages.data + i);
    const struct extent *pages = (struct extent *)edit->new_pages.data;
    for (size_t at = 0; at < edit->page_bytes.size; at += pages++->length)
        page_cache_write(memory, pages, edit->page_bytes.data + at);
}

status edit_commit(struct edit *edit, struct error *error)
{
    struct store *store = edit->store;
    struct directory *directory = &store->directory;
    struct page_writer pages = {write_page, release_page, settle_slots, edit};
    SCOPED(snapshot_free) struct snapshot next = {.collude = store->memory->record.now.collude};
    TRY(close_slot(edit, error));
    TRY(update_extents(edit, error));
    directory->empty_stamp = empty_stamp(edit);
    directory->rewritten = edit->afresh ? edit->version : directory->rewritten;
    TRY(head_save(directory, &pages, &next.root, error));
    TRY(settle_slots(edit, error));
    next.slots = spans_end(&directory->occupied);
    TRY(clear_free_slots(edit, &next, error));
    TRY(writer_commit(&edit->writer, &next, error));
    update_cache(edit);
    store_close(store);
    return OK;
}
