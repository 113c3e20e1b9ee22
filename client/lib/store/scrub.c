#include "client/lib/store/scrub.h"

#include "common/base/scope.h"

/* Finds the extents in the slots that `bytes` touch. */
static status find_neighbourhood(struct store *store, const struct spans *bytes,
                                 struct expectation *found, struct error *error)
{
    size_t capacity = found->capacity;
    SCOPED(spans_free) struct spans widened = {0};
    for (size_t i = 0; i < spans_size(bytes); i++) {
        struct span span = spans_data(bytes)[i];
        uint64_t start = span.first - span.first % capacity;
        uint64_t end = divide_up(span.first + span.count, capacity) * capacity;
        TRY(spans_add(&widened, (struct span){start, end - start, 1}, error));
    }
    spans_tidy(&widened);
    return directory_find_extents(&store->directory, &widened, found, error);
}

static status read_shared(struct store *store, struct expectation *staying, struct slot_buffer *got,
                          struct error *error)
{
    const struct record *record = &store->memory->record;
    TRY(store_fetch(store, staying, "removing", got, error));
    /* If only suspects served these slots and one was caught, give up even where the data was
     * authentic. Rewriting noisy slots and not failed ones would tell that daemon which were
     * which. */
    if (store->trust.caught && !(store->trust.consulted & ~record->distrust.suspects))
        return FAIL(error, ERR_CORRUPT, "no daemon of '%s' served its slots unaltered",
                    record->name);
    return OK;
}

/* If any slot cannot be read, they are all left as they are, or their files could never be removed.
 */
static status rewrite_shared(struct writer *writer, struct expectation *staying, uint64_t stamp,
                             struct error *error)
{
    struct store *store = writer->store;
    SCOPED(slot_buffer_free) struct slot_buffer got = {0};
    status result = read_shared(store, staying, &got, error);
    if (result == ERR_CORRUPT) {
        observer_notice(store->memory->observer,
                        "%s. So the slots that are shared with other files were not overwritten",
                        error->message);
        return OK;
    }
    TRY(result);
    uint64_t written = UINT64_MAX;
    for (struct extent *extent = expectation_from(staying, 0); extent < expectation_end(staying);
         extent++) {
        uint64_t slot = extent_first_slot(extent, staying->capacity);
        extent->stamp = stamp;
        extent->version = store->memory->record.now.version + 1;
        TRY(directory_set_extent(&store->directory, extent, true, error));
        if (slot == written)
            continue;
        size_t length;
        const uint8_t *data = slot_buffer_find(&got, slot, &length);
        expectation_copy(staying, slot, writer_data(writer), data, length);
        TRY(writer_push(writer, slot, stamp, length, error));
        written = slot;
    }
    return OK;
}

status scrub(struct writer *writer, const struct spans *bytes, uint64_t stamp, struct spans *freed,
             struct error *error)
{
    struct store *store = writer->store;
    SCOPED(expectation_free) struct expectation found = store_expect_nothing(store);
    SCOPED(expectation_free) struct expectation staying = store_expect_nothing(store);
    TRY(find_neighbourhood(store, bytes, &found, error));
    for (const struct extent *extent = expectation_from(&found, 0);
         extent < expectation_end(&found); extent++)
        TRY(spans_stamp(bytes, extent->position)
                ? directory_set_extent(&store->directory, extent, false, error)
                : expectation_add(&staying, extent, error));
    TRY(expectation_tidy(&staying, error));
    TRY(spans_subtract(&found.slots, &staying.slots, error));
    spans_tidy(freed);
    TRY(spans_unite(freed, &found.slots, error));
    return staying.extents.size > 0 ? rewrite_shared(writer, &staying, stamp, error) : OK;
}
