#include "client/lib/store/slot_buffer.h"

#include <stdlib.h>

#include "common/base/bytes.h"

struct held {
    uint64_t slot; /* first, so that a slot's number serves as the key of a search */
    size_t offset, length;
};

void slot_buffer_free(struct slot_buffer *kept)
{
    buffer_free(&kept->index);
    buffer_free(&kept->data);
}

status slot_buffer_take(void *context, uint64_t slot, const uint8_t *data, size_t length,
                        struct error *error)
{
    struct slot_buffer *kept = context;
    struct held held = {slot, kept->data.size, length};
    TRY(buffer_append(&kept->index, &held, sizeof held, error));
    return buffer_append(&kept->data, data, length, error);
}

static int by_slot(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

const uint8_t *slot_buffer_find(const struct slot_buffer *kept, uint64_t slot, size_t *length)
{
    size_t count = kept->index.size / sizeof(struct held);
    const struct held *held =
        count > 0 ? bsearch(&slot, kept->index.data, count, sizeof *held, by_slot) : NULL;
    *length = held ? held->length : 0;
    return held ? kept->data.data + held->offset : NULL;
}

bool slot_buffer_copy(const struct slot_buffer *kept, uint64_t first, size_t capacity, uint8_t *to,
                      size_t length)
{
    for (size_t at = 0; at < length; at += capacity) {
        size_t held, wanted = min64(capacity, length - at);
        const uint8_t *data = slot_buffer_find(kept, first + at / capacity, &held);
        if (!data || held < wanted)
            return false;
        memcpy(to + at, data, wanted);
    }
    return true;
}
