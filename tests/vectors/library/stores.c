#include "tests/vectors/library/stores.h"

#include "client/lib/integrity/seal.h"
#include "client/lib/store/directory_format.h"
#include "client/lib/store/pages.h"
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
static json_t *add_item(json_t *list)
{
    json_array_append_new(list, json_object());
    return json_array_get(list, json_array_size(list) - 1);
}

static void put_pin(json_t *out, const struct extent *pinned)
{
    put_number(out, "pin", pinned->pin);
    if (pinned->pin != PIN_NONE)
        put_bytes(out, "hash", pinned->hash, sizeof pinned->hash);
}

static void put_entry(json_t *out, const struct directory *listing, const struct entry *entry)
{
    put(out, "name", json_string(entry->name));
    put_number(out, "type", entry->type);
    put_number(out, "mode", entry->mode);
    put(out, "seconds", json_integer(entry->seconds));
    put_number(out, "nanoseconds", entry->nanoseconds);
    put_number(out, "epoch", entry->epoch);
    if (entry->target)
        put(out, "target", json_string(entry->target));
    json_t *extents = entry->type == ENTRY_FILE ? put_list(out, "extents") : NULL;
    for (size_t i = 0; i < entry->extent_count; i++) {
        const struct extent *next = &entry_extents(listing, entry)[i];
        json_t *item = add_item(extents);
        put_number(item, "position", next->position);
        put_number(item, "length", next->length);
        put_pin(item, next);
    }
}

static status directory(const json_t *in, json_t *out, struct error *error)
{
    struct buffer stored = get_bytes(in, "directory");
    SCOPED(directory_free) struct directory listing = {.capacity = get_number(in, "capacity")};
    SCOPED(buffer_free) struct buffer again = {0};
    TRY(directory_decode(&listing, stored.data, stored.size, get_number(in, "slots"), error));
    TRY(directory_encode(&listing, &again, error));
    /* The first byte is the format, and only the latest format is ever written. */
    insist(again.data[0] != stored.data[0] || same_content(&again, &stored),
           "the directory, encoded again");

    put_number(out, "empty_stamp", listing.empty_stamp);
    json_t *list = put_list(out, "spans");
    for (size_t i = 0; i < spans_size(&listing.stamps); i++) {
        json_t *item = add_item(list);
        put_number(item, "first", spans_data(&listing.stamps)[i].first);
        put_number(item, "count", spans_data(&listing.stamps)[i].count);
        put_number(item, "stamp", spans_data(&listing.stamps)[i].stamp);
    }
    list = put_list(out, "written");
    for (size_t i = 0; i < directory_array_size(&listing); i++) {
        const struct extent *written = &directory_array(&listing)[i];
        json_t *item = add_item(list);
        put_number(item, "slot", extent_first_slot(written, listing.capacity));
        put_pin(item, written);
    }
    list = put_list(out, "entries");
    for (size_t i = 0; i < directory_size(&listing); i++)
        put_entry(add_item(list), &listing, &directory_entries(&listing)[i]);
    return OK;
}

static status pages(const json_t *in, json_t *out, struct error *error)
{
    struct buffer root = get_bytes(in, "root");
    struct pages tree = {get_bytes(in, "image")};
    SCOPED(buffer_free) struct buffer content = {0};
    if (!pages_match(&tree, &root))
        return ERR_CORRUPT;
    TRY(pages_content(&tree, 0, &content, error));
    put_bytes(out, "directory", content.data, content.size);
    return OK;
}

const struct section store_sections[] = {
    {"seal", seal}, {"extent", extent}, {"directory", directory}, {"pages", pages}, {0},
};
