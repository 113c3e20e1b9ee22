#include "tests/vectors/library/stores.h"

#include "client/lib/directory/extent_format.h"
#include "client/lib/directory/format1.h"
#include "client/lib/directory/head.h"
#include "client/lib/integrity/seal.h"
#include "common/base/scope.h"

static status seal(const json_t *in, json_t *out, struct error *error)
{
    struct buffer plain = get_bytes(in, "plaintext");
    struct seal *checker;
    TRY(seal_open(&checker, get_exactly(in, "mac_key", 32), get_exactly(in, "id", ID_BYTES),
                  plain.size, error));
    status result = seal_check(checker, plain.data, get_number(in, "slot"), error);
    seal_close(checker);
    TRY(result);
    put_number(out, "stamp", seal_stamp(plain.data));
    put_bytes(out, "data", plain.data + SEAL_HEADER_BYTES, seal_length(plain.data));
    return OK;
}

static status extent(const json_t *in, json_t *out, struct error *error)
{
    (void)error;
    struct part_hashes parts = {0};
    uint8_t hash[SHA256_BYTES];
    for (size_t i = 0; i < get_count(in, "parts"); i++) {
        struct buffer part = get_item(in, "parts", i);
        sha256(hash, part.data, part.size);
        part_hashes_add(&parts, hash);
    }
    part_hashes_join(&parts, hash);
    put_number(out, "group_slots", group_slots(get_number(in, "capacity")));
    put_bytes(out, "hash", hash, sizeof hash);
    return OK;
}

/* Adds an empty object to a list, and returns it. */
static json_t *add_object(json_t *list)
{
    json_array_append_new(list, json_object());
    return json_array_get(list, json_array_size(list) - 1);
}

static status items(const json_t *in, json_t *out, struct error *error)
{
    struct buffer page = get_bytes(in, "page");
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(slice_of(&page));
    SCOPED(items_free) struct items again = {0};
    for (json_t *list = put_list(out, "items"); item.in.size > 0;) {
        TRY(item_cursor_next(&item, error));
        TRY(items_add(&again, slice_of(&item.key), item.value, error));
        json_t *object = add_object(list);
        put_bytes(object, "key", item.key.data, item.key.size);
        put_bytes(object, "value", item.value.data, item.value.size);
    }
    insist(same_content(&again.bytes, &page), "the page, written again");
    return OK;
}

static void put_entry(json_t *out, const struct listing *listing, const struct entry *entry)
{
    put(out, "name", json_string(entry->name));
    put_number(out, "type", entry->type);
    put_number(out, "mode", entry->mode);
    put(out, "seconds", json_integer(entry->seconds));
    put_number(out, "nanoseconds", entry->nanoseconds);
    put_number(out, "epoch", entry->epoch);
    if (entry->has_owner) {
        put_number(out, "user", entry->owner);
        put_number(out, "group", entry->group);
    }
    if (entry->hard_link != 0)
        put_number(out, "hard_link", entry->hard_link);
    if (entry->stamp != 0)
        put_number(out, "content_stamp", entry->stamp);
    if (entry->attributes)
        put_bytes(out, "attributes", entry->attributes, entry->attribute_bytes);
    if (entry->target)
        put(out, "target", json_string(entry->target));
    json_t *runs = entry->type == ENTRY_FILE ? put_list(out, "runs") : NULL;
    for (size_t i = 0; i < entry->run_count; i++) {
        struct run run = entry_runs(listing, entry)[i];
        json_t *object = add_object(runs);
        if (run.position != HOLE)
            put_number(object, "position", run.position);
        put_number(object, "length", run.length);
    }
}

static status put_extents(json_t *out, struct directory *opened, struct error *error)
{
    SCOPED(expectation_free) struct expectation all = {.capacity = opened->tree.capacity};
    TRY(directory_all_extents(opened, 0, &all, error));
    json_t *list = put_list(out, "extents");
    for (const struct extent *next = expectation_from(&all, 0); next < expectation_end(&all);
         next++) {
        if (next->is_page)
            continue;
        json_t *object = add_object(list);
        put_number(object, "position", next->position);
        put_number(object, "length", next->length);
        put_number(object, "stamp", next->stamp);
        put_number(object, "version", next->version);
        put_number(object, "pin", next->pin);
        if (next->pin != PIN_NONE)
            put_bytes(object, "hash", next->hash, sizeof next->hash);
    }
    return OK;
}

static status put_items(json_t *out, struct directory *opened, struct error *error)
{
    SCOPED(listing_free) struct listing listing = {0};
    SCOPED(leftovers_free) struct leftovers leftovers = {0};
    TRY(put_extents(out, opened, error));
    TRY(directory_list_some(opened, "/", "/", SIZE_MAX, &listing, error));
    TRY(directory_list(opened, NULL, &listing, error));
    TRY(directory_find_leftovers(opened, NULL, &leftovers, error));
    json_t *list = put_list(out, "entries");
    for (size_t i = 0; i < listing_size(&listing); i++)
        put_entry(add_object(list), &listing, &listing_entries(&listing)[i]);
    list = put_list(out, "leftovers");
    for (size_t i = 0; i < leftovers_size(&leftovers); i++) {
        const struct leftover *leftover = &leftovers_data(&leftovers)[i];
        json_t *object = add_object(list);
        put(object, "name", json_string(leftover->name));
        put_number(object, "position", leftover->extent.position);
        put_number(object, "offset", leftover->offset);
    }
    return OK;
}

/* Appends an extent's bytes, from the vector's `data`, if they have its hash. */
static status read_extent(const json_t *in, const struct extent *wanted, struct buffer *content,
                          struct error *error)
{
    size_t capacity = get_number(in, "capacity"), start = content->size;
    struct span slots = extent_slots(wanted, capacity);
    for (uint64_t slot = slots.first; slot < slots.first + slots.count; slot++) {
        char number[24];
        snprintf(number, sizeof number, "%llu", (unsigned long long)slot);
        struct buffer data = get_bytes(json_object_get(in, "data"), number);
        TRY(buffer_append(content, data.data, data.size, error));
    }
    uint8_t hash[SHA256_BYTES];
    insist(content->size - start == wanted->length, "the length of a page");
    extent_hash(hash, content->data + start, wanted->length, capacity);
    return memcmp(hash, wanted->hash, sizeof hash) == 0 ? OK : directory_malformed(error);
}

static status read_pages(void *in, const struct slice *references, size_t count,
                         struct buffer *contents, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        struct reader reference = {references[i].data, references[i].size, false};
        for (struct extent next; reference_next(&reference, get_number(in, "capacity"), &next);)
            TRY(read_extent(in, &next, &contents[i], error));
    }
    return OK;
}

static status open_head(const json_t *in, json_t *out, struct directory *opened,
                        struct error *error)
{
    struct buffer root = get_bytes(in, "root");
    TRY(head_load(opened, &root, get_number(in, "slots"), error));
    put_number(out, "level", opened->tree.top->level);
    put_number(out, "empty_stamp", opened->empty_stamp);
    put_number(out, "rewritten", opened->rewritten);
    json_t *list = put_list(out, "in_use");
    for (size_t i = 0; i < spans_size(&opened->occupied); i++) {
        json_t *object = add_object(list);
        put_number(object, "first", spans_data(&opened->occupied)[i].first);
        put_number(object, "count", spans_data(&opened->occupied)[i].count);
    }
    return OK;
}

/* The header of a page in an image of format 1. */
enum {
    SLOT_AT = 1,
    STAMP_AT = 9,
    LENGTH_AT = 17,
    HEADER_BYTES = 21
};

/* The library takes an image, so the string becomes one page in the last slot. */
static status open_string(const json_t *in, struct directory *opened, struct error *error)
{
    struct buffer string = get_bytes(in, "directory");
    struct store_shape shape = {get_number(in, "slots"), .version = 1};
    shape.array_slots = has(in, "array_slots") ? get_number(in, "array_slots") : 0;
    SCOPED(buffer_free) struct buffer image = {0};
    TRY(buffer_resize(&image, HEADER_BYTES, error));
    store64(image.data + SLOT_AT, shape.slots - 1);
    store64(image.data + STAMP_AT, 1);
    store32(image.data + LENGTH_AT, (uint32_t)string.size);
    TRY(buffer_append(&image, string.data, string.size, error));
    return format1_open(opened, &image, shape, error);
}

static status directory(const json_t *in, json_t *out, struct error *error)
{
    SCOPED(directory_free)
    struct directory opened = {.tree = {get_number(in, "capacity"), read_pages, (void *)in, NULL}};
    TRY(has(in, "root") ? open_head(in, out, &opened, error) : open_string(in, &opened, error));
    return put_items(out, &opened, error);
}

/* Serves the pages of an image as a daemon would, and keeps those of the last level asked for. */
struct served {
    struct buffer image, level;
};

static status begin_level(void *served, struct expectation *expectation, struct error *error)
{
    (void)expectation, (void)error;
    ((struct served *)served)->level.size = 0;
    return OK;
}

static const uint8_t *serve_page(void *context, uint64_t slot, size_t *length)
{
    struct served *served = context;
    for (struct reader in = {served->image.data, served->image.size, false};;) {
        const uint8_t *header = reader_take(&in, HEADER_BYTES);
        insist(header, "a page of the image");
        *length = load32(header + LENGTH_AT);
        const uint8_t *data = reader_take(&in, *length);
        if (load64(header + SLOT_AT) != slot)
            continue;
        memcpy(served->level.data + served->level.size, data, *length);
        served->level.size += *length;
        return data;
    }
}

static status pages(const json_t *in, json_t *out, struct error *error)
{
    struct buffer root = get_bytes(in, "root"), image = get_bytes(in, "image");
    struct served served = {image, {.data = room(image.size)}};
    SCOPED(buffer_free) struct buffer downloaded = {0};
    insist(format1_is_root(&root), "a root of format 1");
    status result = format1_download(&downloaded, &root, image.size,
                                     (struct slot_source){begin_level, serve_page, &served}, error);
    insist((result == OK) == format1_matches(&image, &root), "the verdict on the cached image");
    TRY(result);
    insist(same_content(&downloaded, &image), "the image, downloaded again");
    put_bytes(out, "directory", served.level.data, served.level.size);
    return OK;
}

const struct section store_sections[] = {
    {"seal", seal},           {"extent", extent}, {"items", items},
    {"directory", directory}, {"pages", pages},   {0},
};
