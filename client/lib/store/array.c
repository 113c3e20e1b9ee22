#include <inttypes.h>

#include "client/lib/handle.h"
#include "client/lib/store/edit.h"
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
    TRY(store_open(&store, &client->home, name, STORE_CHANGE, STORE_ARRAY, error));
    TRY(check_index(record, index, error));
    if (size > record->store.slot_size)
        return FAIL(error, ERR_INVALID, "the data is too long: a slot of '%s' holds %u bytes", name,
                    record->store.slot_size);

    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin(&edit, &store, size, error));
    if (size > 0)
        memcpy(writer_data(&edit.writer), data, size);
    struct extent extent =
        extent_of_slot(index, store.directory.capacity, writer_data(&edit.writer), size);
    TRY(directory_set_slot(&store.directory, &extent, error));
    TRY(edit_write(&edit, index, size, error));
    return edit_commit(&edit, error);
}

ismr_result ismr_write(ismr *client, const char *store, uint64_t index, const void *data,
                       size_t size)
{
    return handle_finish(client, write_slot(client, store, index, data, size, &client->error));
}

static status refuse_lost(const struct store *store, const struct spans *wanted,
                          struct error *error)
{
    const struct directory *directory = &store->directory;
    for (size_t i = 0; i < directory_array_size(directory); i++) {
        const struct extent *extent = &directory_array(directory)[i];
        uint64_t slot = extent_first_slot(extent, directory->capacity);
        if (extent->pin == PIN_LOST && spans_stamp(wanted, slot))
            return FAIL(error, ERR_CORRUPT,
                        "slot %" PRIu64 " of '%s' was damaged on every daemon; write it again",
                        slot, store->memory->record.name);
    }
    return OK;
}

static status read_slots(ismr *client, const char *name, const uint64_t *indexes, size_t count,
                         const char *privacy, struct slot_buffer *got, struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    SCOPED(spans_free) struct spans wanted = {0};
    TRY(store_open(&store, &client->home, name, privacy ? STORE_READ_PRIVATE : STORE_READ,
                   STORE_ARRAY, error));
    for (size_t i = 0; i < count; i++) {
        TRY(check_index(&memory.record, indexes[i], error));
        TRY(spans_add(&wanted, (struct span){indexes[i], 1, 1}, error));
    }
    spans_tidy(&wanted);
    TRY(fetch_as_asked(&store, &wanted, privacy, (struct disclosure){true, count}, slot_buffer_take,
                       got, error));
    return refuse_lost(&store, &wanted, error);
}

ismr_result ismr_read(ismr *client, const char *store, const uint64_t *indexes, size_t count,
                      const char *privacy, ismr_slot_fn *callback, void *context)
{
    SCOPED(slot_buffer_free) struct slot_buffer got = {0};
    status result = read_slots(client, store, indexes, count, privacy, &got, &client->error);
    for (size_t i = 0; i < count && result == OK; i++) {
        size_t length;
        const uint8_t *data = slot_buffer_find(&got, indexes[i], &length);
        if (callback(context, indexes[i], data, length) != 0)
            result = handle_stopped(client);
    }
    return handle_finish(client, result);
}
