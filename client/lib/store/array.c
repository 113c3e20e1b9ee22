#include <inttypes.h>

#include "client/lib/handle.h"
#include "client/lib/store/edit.h"
#include "client/lib/store/fetch.h"
#include "client/lib/store/fetch_private.h"
#include "common/base/scope.h"

static status check_index(const struct record *record, uint64_t index, struct error *error)
{
    if (index >= record->store.array_slots)
        return FAIL(error, ERR_INVALID,
                    "index %" PRIu64 " is out of range: '%s' has slots 0 to %" PRIu64, index,
                    record->name, record->store.array_slots - 1);
    return OK;
}

static status write_slot(ismr *client, const char *name, uint64_t index, const void *data,
                         size_t size, struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    const struct record *record = &memory.record;
    TRY(store_open(&store, &client->home, name, STORE_ARRAY, error));
    TRY(check_index(record, index, error));
    if (size > record->store.slot_size)
        return FAIL(error, ERR_INVALID, "the data is too long: a slot of '%s' holds %u bytes", name,
                    record->store.slot_size);

    SCOPED(edit_end) struct edit edit = {0};
    size_t capacity = store_capacity(&store);
    TRY(edit_begin(&edit, &store, size, error));
    if (size > 0)
        memcpy(writer_data(&edit.writer), data, size);
    TRY(edit_claim(&edit, (struct run){index * capacity, capacity}, false, error));
    TRY(edit_write(&edit, index, size, error));
    return edit_commit(&edit, error);
}

ismr_result ismr_write(ismr *client, const char *store, uint64_t index, const void *data,
                       size_t size)
{
    return handle_finish(client, write_slot(client, store, index, data, size, &client->error));
}

struct reading {
    const uint64_t *indexes;
    size_t count;
    const char *privacy;
    struct slot_buffer *got;
};

static status refuse_lost(const struct store *store, const struct expectation *written,
                          struct error *error)
{
    for (const struct extent *extent = expectation_from(written, 0);
         extent < expectation_end(written); extent++)
        if (extent->pin == PIN_LOST)
            return FAIL(error, ERR_CORRUPT,
                        "slot %" PRIu64 " of '%s' was damaged on every daemon; write it again",
                        extent_first_slot(extent, written->capacity), store->memory->record.name);
    return OK;
}

static status read_slots(struct store *store, void *context, struct error *error)
{
    const struct reading *reading = context;
    SCOPED(spans_free) struct spans wanted = {0};
    SCOPED(spans_free) struct spans positions = {0};
    SCOPED(expectation_free) struct expectation written = store_expect_nothing(store);
    for (size_t i = 0; i < reading->count; i++) {
        uint64_t index = reading->indexes[i];
        TRY(check_index(&store->memory->record, index, error));
        TRY(spans_add(&wanted, (struct span){index, 1, 1}, error));
        TRY(spans_add(&positions, (struct span){index * written.capacity, written.capacity, 1},
                      error));
    }
    spans_tidy(&wanted);
    spans_tidy(&positions);
    TRY(directory_find_extents(&store->directory, &positions, &written, error));
    slot_buffer_free(reading->got);
    TRY(reading->privacy ? fetch_privately(store, &wanted, reading->privacy,
                                           (struct disclosure){true, reading->count},
                                           slot_buffer_take, reading->got, error)
                         : fetch_expected(store->memory, &store->trust, &written, &wanted,
                                          "fetching", slot_buffer_take, reading->got, error));
    return refuse_lost(store, &written, error);
}

ismr_result ismr_read(ismr *client, const char *store, const uint64_t *indexes, size_t count,
                      const char *privacy, ismr_slot_fn *callback, void *context)
{
    SCOPED(slot_buffer_free) struct slot_buffer got = {0};
    struct reading reading = {indexes, count, privacy, &got};
    status result = store_read(&client->home, store, privacy ? STORE_READ_PRIVATE : STORE_READ,
                               STORE_ARRAY, read_slots, &reading, &client->error);
    for (size_t i = 0; i < count && result == OK; i++) {
        size_t length;
        const uint8_t *data = slot_buffer_find(&got, indexes[i], &length);
        if (callback(context, indexes[i], data, length) != 0)
            result = handle_stopped(client);
    }
    return handle_finish(client, result);
}
