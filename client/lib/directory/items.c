#include "client/lib/directory/items.h"

#include "common/base/bytes.h"

int slice_compare(struct slice a, struct slice b)
{
    size_t common = min64(a.size, b.size);
    int order = common > 0 ? memcmp(a.data, b.data, common) : 0;
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

void items_free(struct items *items)
{
    buffer_free(&items->bytes);
    buffer_free(&items->last_key);
    items->count = 0;
}

void items_clear(struct items *items)
{
    items->bytes.size = items->last_key.size = items->count = 0;
}

status items_add(struct items *items, struct slice key, struct slice value, struct error *error)
{
    struct buffer *last = &items->last_key, *out = &items->bytes;
    size_t shared = 0;
    while (shared < min64(key.size, last->size) && key.data[shared] == last->data[shared])
        shared++;
    last->size = shared;
    TRY(buffer_append(last, key.data + shared, key.size - shared, error));
    TRY(buffer_append_varint(out, shared, error));
    TRY(buffer_append_varint(out, key.size - shared, error));
    TRY(buffer_append(out, key.data + shared, key.size - shared, error));
    TRY(buffer_append_varint(out, value.size, error));
    items->count++;
    return buffer_append(out, value.data, value.size, error);
}

void item_cursor_free(struct item_cursor *cursor)
{
    buffer_free(&cursor->key);
}

static struct slice take_text(struct reader *in)
{
    size_t size = reader_varint(in);
    return (struct slice){reader_take(in, size), size};
}

status item_cursor_next(struct item_cursor *cursor, struct error *error)
{
    struct buffer *key = &cursor->key;
    uint64_t shared = reader_varint(&cursor->in);
    struct slice rest = take_text(&cursor->in);
    cursor->value = take_text(&cursor->in);
    if (cursor->in.failed || shared > key->size || rest.size == 0 ||
        (shared < key->size && rest.data[0] <= key->data[shared]))
        return directory_malformed(error);
    key->size = shared;
    return buffer_append(key, rest.data, rest.size, error);
}
