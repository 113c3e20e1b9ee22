/* The gateway's view of a directory. Keys and names must map one to one, attributes that are
 * accepted must read back the same, and the pages of a listing must add up to the sorted keys. */
#include <stdio.h>

#include "client/gateway/objects/catalogue.h"
#include "client/gateway/objects/keys.h"
#include "client/lib/directory/head.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"
#include "tests/fuzz/shelf.h"

enum {
    MOST_ENTRIES = 700,
    FAMILY = 140, /* more than a listing sorts at once */
    TEXT_BYTES = MAX_KEY_BYTES + 16
};

static struct error error;

static void check_attributes(const uint8_t *data, size_t size)
{
    SCOPED(object_free) struct object object = {0};
    SCOPED(buffer_free) struct buffer first = {0};
    SCOPED(buffer_free) struct buffer second = {0};
    struct entry entry = {.size = 1000, .attributes = (uint8_t *)data, .attribute_bytes = size};
    if (object_of_entry(&object, NULL, &entry, &error) != OK)
        return;
    size_t header_bytes = 0;
    for (const char *name = NULL; (name = object_next_header(&object, name));)
        header_bytes += strlen(name) + strlen(header_value(name)) + 2;
    REQUIRE(header_bytes == object.headers.size);

    MUST(object_encode(&object, &first, &error));
    entry.attributes = first.data;
    entry.attribute_bytes = first.size;
    MUST(object_of_entry(&object, NULL, &entry, &error));
    MUST(object_encode(&object, &second, &error));
    REQUIRE(slice_compare(slice_of(&first), slice_of(&second)) == 0);
}

static void add_entry(struct listing *entries, const char *text, uint8_t control)
{
    char name[NAME_BYTES], displaced[NAME_BYTES], key[MAX_KEY_BYTES + 1];
    struct entry entry = {.name = (char *)text,
                          .type = control & AS_FOLDER ? ENTRY_DIRECTORY : ENTRY_FILE};
    if (!(control & AS_NAME)) {
        if (key_to_name(text, name, &error) != OK)
            return;
        name_displace(name, displaced);
        REQUIRE(name_is_valid(name) && name_is_valid(displaced));
        REQUIRE(key_of_name(name, key) && strcmp(key, text) == 0);
        REQUIRE(key_of_name(displaced, key) && strcmp(key, text) == 0);
        entry.name = control & AS_DISPLACED ? displaced : name;
    }
    if (name_is_valid(entry.name) && listing_size(entries) < MOST_ENTRIES)
        MUST(listing_add(entries, &entry, &error));
}

static void add_entries(struct listing *entries, struct piece piece)
{
    char text[TEXT_BYTES];
    int length = (int)min64(piece.size, MAX_KEY_BYTES + 1);
    snprintf(text, sizeof text, "%.*s", length, (const char *)piece.data);
    add_entry(entries, text, piece.control);
    for (int i = 0; (piece.control & WITH_FAMILY) && i < FAMILY; i++) {
        snprintf(text, sizeof text, "%.*s%c%d", length, (const char *)piece.data, "-/0"[i % 3], i);
        add_entry(entries, text, piece.control);
    }
}

/* Stores those entries that may be in one directory, and adds their keys to `keys`. */
static void store(struct shelf *shelf, struct listing *entries, struct directory *directory,
                  struct listing *keys)
{
    SCOPED(buffer_free) struct buffer root = {0};
    const struct entry *last = NULL;
    *directory = shelf_directory(shelf);
    MUST(tree_plant(&directory->tree, 0, (struct slice){0}, &error));
    listing_sort(entries);
    for (size_t i = 0; i < listing_size(entries); i++) {
        const struct entry *entry = &listing_entries(entries)[i];
        char key[MAX_KEY_BYTES + 1];
        if (last && (strcmp(last->name, entry->name) == 0 ||
                     (last->type == ENTRY_FILE && name_is_within(entry->name, last->name))))
            continue;
        MUST(directory_set_entry(directory, entries, last = entry, true, &error));
        if (entry->type == ENTRY_FILE && key_of_name(entry->name, key))
            MUST(listing_add(keys, &(struct entry){.name = key}, &error));
    }
    MUST(shelf_save(shelf, directory, &root, &error));
    directory_free(directory);
    MUST(head_load(directory, &root, shelf->end, &error));
}

static int bytewise(const void *a, const void *b)
{
    return strcmp(((const struct entry *)a)->name, ((const struct entry *)b)->name);
}

/* `after` has room for a key, and follows the pages. */
static void check_pages(struct catalogue *page, char *after, struct directory *directory,
                        struct listing *keys)
{
    size_t taken = 0;
    if (listing_size(keys) > 0)
        qsort(listing_entries(keys), listing_size(keys), sizeof(struct entry), bytewise);
    MUST(catalogue_fill(page, directory, &error));
    for (size_t i = 0; i < listing_size(keys); i++) {
        char *key = listing_entries(keys)[i].name;
        if (strncmp(key, page->prefix, strlen(page->prefix)) != 0)
            continue;
        char *cut = *page->delimiter ? strstr(key + strlen(page->prefix), page->delimiter) : NULL;
        if (cut)
            cut[strlen(page->delimiter)] = '\0';
        if (strcmp(key, after) <= 0)
            continue;
        if (taken == catalogue_size(page)) {
            REQUIRE(page->truncated && taken == page->limit);
            MUST(catalogue_fill(page, directory, &error));
            taken = 0;
        }
        REQUIRE(taken < catalogue_size(page));
        const struct catalogue_item *item = &catalogue_items(page)[taken++];
        REQUIRE(strcmp(item->key, key) == 0 && item->is_prefix == (cut != NULL));
        memcpy(after, key, strlen(key) + 1);
    }
    REQUIRE(taken == catalogue_size(page) && !page->truncated);
}

/* The first three pieces are a listing's prefix, delimiter and start. The rest are entries. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char texts[3][TEXT_BYTES] = {0};
    SCOPED(catalogue_free) struct catalogue page = {texts[0], texts[1], texts[2], .limit = 1};
    SCOPED(shelf_free) struct shelf shelf = {0};
    SCOPED(listing_free) struct listing entries = {0};
    SCOPED(listing_free) struct listing keys = {0};
    SCOPED(directory_free) struct directory directory = {0};
    struct reader input = {data, size, false};
    struct piece piece;
    check_attributes(data, size);
    for (size_t i = 0; i < COUNT_OF(texts) && piece_next(&input, &piece); i++) {
        memcpy(texts[i], piece.data, min64(piece.size, TEXT_BYTES - 1));
        page.limit += piece.control;
    }
    while (piece_next(&input, &piece))
        add_entries(&entries, piece);
    /* Short pages of many keys take long, and show nothing more. */
    page.limit += listing_size(&entries) / 16;
    store(&shelf, &entries, &directory, &keys);
    check_pages(&page, texts[2], &directory, &keys);
    return 0;
}
