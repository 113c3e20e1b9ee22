#include "client/lib/store/edit.h"

#include <sodium.h>

#include "client/lib/store/directory_format.h"
#include "common/base/scope.h"

/* Room in a batch for the directory's pages and the like, however little data there is. */
#define SPARE_SLOTS 16
/* What to size a removal's batches for, in case it must overwrite. */
#define REMOVED_BYTES (64 * MIB)

static status begin(struct edit *edit, struct store *store, uint64_t slots, struct purpose purpose,
                    struct error *error)
{
    edit->store = store;
    const struct record *record = &store->memory->record;
    bool afresh = edit->afresh = purpose.afresh != 0;
    edit->cursor = record->store.array_slots;
    while (edit->stamp == 0)
        randombytes_buf(&edit->stamp, sizeof edit->stamp);
    /* A change that writes every slot afresh gives the empty ones a new stamp too, so that a daemon
     * cannot pass off an old empty slot as current. */
    edit->empty_stamp = afresh ? edit->stamp : store->directory.empty_stamp;
    TRY(spans_overlay(&edit->busy, afresh ? &store->directory.stamps : &store->expected, error));
    TRY(writer_begin(&edit->writer, store, slots + SPARE_SLOTS, purpose, error));
    uint32_t unable = change_cannot_discard(edit->writer.change);
    edit->discards = !unable;
    if (unable && record->now.discards && !afresh)
        return FAIL(error, ERR_UNAVAILABLE,
                    "'%s' has discarded slots, which %s cannot keep; upgrade that daemon, or run "
                    "`ismr repair %s`",
                    record->name, record->servers[__builtin_ctz(unable)].text, record->name);
    return OK;
}

status edit_begin(struct edit *edit, struct store *store, uint64_t bytes, struct error *error)
{
    return begin(edit, store, bytes / store->directory.capacity, (struct purpose){0}, error);
}

status edit_begin_removal(struct edit *edit, struct store *store, struct error *error)
{
    return begin(edit, store, REMOVED_BYTES / store->directory.capacity,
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
    spans_free(&edit->busy);
    spans_free(&edit->written);
    spans_free(&edit->released);
}

uint64_t edit_allocate(struct edit *edit)
{
    for (const struct span *span;
         (span = spans_from(&edit->busy, edit->cursor)) && span->first <= edit->cursor;)
        edit->cursor = span->first + span->count;
    return edit->cursor++;
}

status edit_write(struct edit *edit, uint64_t slot, size_t length, struct error *error)
{
    TRY(spans_add(&edit->written, (struct span){slot, 1, edit->stamp}, error));
    return writer_push(&edit->writer, slot, edit->stamp, length, error);
}

status edit_write_empty(struct edit *edit, uint64_t slot, struct error *error)
{
    if (edit->discards && slot >= edit->store->memory->record.store.array_slots)
        return OK;
    return writer_push(&edit->writer, slot, edit->empty_stamp, 0, error);
}

status edit_blank(struct edit *edit, const struct spans *slots, const char *task,
                  struct error *error)
{
    uint64_t capacity = edit->store->directory.capacity, done = 0, total = spans_total(slots);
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

/* Reads the `shared` slots, with the rest of any extent in them that has a hash to be checked.
 * `owners` receives all of their extents. */
static status read_shared(struct store *store, const struct spans *shared,
                          struct expectation *owners, struct slot_buffer *got, struct error *error)
{
    const struct record *record = &store->memory->record;
    SCOPED(spans_free) struct spans slots = {0};
    TRY(store_expect(store, shared, owners, error));
    TRY(spans_overlay(&slots, shared, error));
    for (const struct extent *extent = expectation_from(owners, 0);
         extent < expectation_end(owners); extent++)
        if (extent->pin == PIN_SET)
            TRY(spans_add(&slots, extent_slots(extent, owners->capacity), error));
    spans_tidy(&slots);
    TRY(store_fetch(store, &slots, "removing", slot_buffer_take, got, error));
    /* If only suspects served these slots and one was caught, give up even where the data was
     * authentic. Rewriting noisy slots and not failed ones would tell that daemon which were
     * which. */
    if (store->trust.caught && !(store->trust.consulted & ~record->distrust.suspects))
        return FAIL(error, ERR_CORRUPT, "no daemon of '%s' served its slots unaltered",
                    record->name);
    return OK;
}

/* Small files share slots. Such a slot is written again, with zeros where removed bytes were. If
 * any cannot be read, they are all left as they are, or their files could never be removed. */
static status scrub(struct edit *edit, const struct spans *shared, struct error *error)
{
    SCOPED(expectation_free) struct expectation owners = {0};
    SCOPED(slot_buffer_free) struct slot_buffer got = {0};
    status result = read_shared(edit->store, shared, &owners, &got, error);
    if (result == ERR_CORRUPT) {
        observer_notice(edit->store->memory->observer,
                        "%s. So the slots that are shared with other files were not overwritten",
                        error->message);
        return OK;
    }
    TRY(result);
    for (size_t i = 0; i < spans_size(shared); i++) {
        struct span span = spans_data(shared)[i];
        for (uint64_t slot = span.first; slot < span.first + span.count; slot++) {
            size_t length;
            const uint8_t *data = slot_buffer_find(&got, slot, &length);
            expectation_copy(&owners, slot, writer_data(&edit->writer), data, length);
            TRY(edit_write(edit, slot, length, error));
        }
    }
    return OK;
}

status edit_remove(struct edit *edit, struct range range, struct error *error)
{
    struct directory *directory = &edit->store->directory;
    SCOPED(spans_free) struct spans shared = {0};
    if (range.first == range.end)
        return OK;
    TRY(directory_slots(directory, range, &edit->released, error));
    directory_remove(directory, range);

    TRY(directory_slots(directory, (struct range){0, directory_size(directory)}, &shared, error));
    TRY(spans_intersect(&shared, &edit->released, error));
    TRY(spans_subtract(&edit->released, &shared, error));
    TRY(spans_subtract(&directory->stamps, &edit->released, error));
    TRY(spans_subtract(&edit->busy, &edit->released, error));
    return spans_size(&shared) > 0 ? scrub(edit, &shared, error) : OK;
}

static status write_page(void *context, struct page *page, struct error *error)
{
    struct edit *edit = context;
    page->slot = edit_allocate(edit);
    page->stamp = edit->stamp;
    memcpy(writer_data(&edit->writer), page->data, page->length);
    return writer_push(&edit->writer, page->slot, page->stamp, page->length, error);
}

/* Replaces the store's pages, and releases the old ones. */
static status write_directory(struct edit *edit, struct error *error)
{
    struct store *store = edit->store;
    SCOPED(buffer_free) struct buffer content = {0};
    SCOPED(spans_free) struct spans old_slots = {0};
    SCOPED(pages_free) struct pages old = store->pages;
    store->pages = (struct pages){0};
    if (edit->afresh)
        pages_free(&old); /* their slots are empty in the new copy */
    TRY(pages_slots(&old, &old_slots, error));
    TRY(spans_overlay(&edit->released, &old_slots, error));

    TRY(writer_flush(&edit->writer, error));
    store->directory.empty_stamp = edit->empty_stamp;
    spans_tidy(&edit->written);
    TRY(spans_overlay(&store->directory.stamps, &edit->written, error));
    TRY(buffer_reserve(&content, old.image.size + old.image.size / 64, error));
    TRY(directory_encode(&store->directory, &content, error));

    uint64_t data_end =
        max64(spans_end(&store->directory.stamps), store->memory->record.store.array_slots);
    struct page_writer writer = {.capacity = store->directory.capacity,
                                 .keep_below = data_end + 2 * spans_total(&old_slots),
                                 .write = write_page,
                                 .context = edit};
    return pages_build(&store->pages, &content, &old, &writer, error);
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
    const struct record *record = &edit->store->memory->record;
    uint64_t array_slots = record->store.array_slots;
    /* The daemons drop the slots past the end by themselves. */
    SCOPED(spans_free) struct spans unused = {0};
    TRY(spans_add(&unused, (struct span){array_slots, next->slots - array_slots, 1}, error));
    TRY(spans_subtract(&unused, &edit->store->expected, error));
    /* The first change that can discard does so with all that earlier ones have overwritten. */
    if (edit->discards && !record->now.discards && !edit->afresh)
        TRY(spans_overlay(&edit->released, &unused, error));
    TRY(spans_intersect(&edit->released, &unused, error));
    next->discards = edit->discards;
    next->vacant = edit->discards ? spans_total(&unused) : 0;
    return edit->discards ? discard_released(edit, error)
                          : edit_blank(edit, &edit->released, "overwriting", error);
}

status edit_commit(struct edit *edit, struct error *error)
{
    struct store *store = edit->store;
    TRY(write_directory(edit, error));
    TRY(store_list_expected(store, error));

    SCOPED(snapshot_free)
    struct snapshot next = {.slots = spans_end(&store->expected),
                            .collude = store->memory->record.now.collude};
    TRY(clear_free_slots(edit, &next, error));
    TRY(pages_root(&store->pages, &next.root, error));
    TRY(writer_commit(&edit->writer, &next, error));
    store_cache_pages(store);
    return OK;
}
