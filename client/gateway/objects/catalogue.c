/* The directory has another order than S3: a slash comes before every other byte, and marks move
 * some names. But the keys that start with any one *stem* still lie together. So this sorts a
 * stem's keys if they are few, and otherwise goes through the stems that are one byte longer. */
#include "client/gateway/objects/catalogue.h"

#include "client/gateway/objects/place.h"
#include "common/base/scope.h"

#define FEW 128

struct search {
    struct catalogue *catalogue;
    struct directory *directory;
    char stem[MAX_KEY_BYTES + 2];
    /* Room for the calls on the way, which would otherwise need it on the stack for each byte. */
    char name[NAME_BYTES], from[NAME_BYTES + 1], key[MAX_KEY_BYTES + 1];
};

void catalogue_free(struct catalogue *catalogue)
{
    for (size_t i = 0; i < catalogue_size(catalogue); i++)
        free(catalogue_items(catalogue)[i].key);
    buffer_free(&catalogue->items);
    catalogue->truncated = false;
}

size_t common_prefix_length(const char *key, const char *prefix, const char *delimiter)
{
    const char *found = *delimiter ? strstr(key + strlen(prefix), delimiter) : NULL;
    return found ? (size_t)(found - key) + strlen(delimiter) : 0;
}

/* Adds a key, or the prefix that stands for it, unless the page has that already. It cuts `key`. */
static status add(struct catalogue *catalogue, char *key, const struct listing *files,
                  const struct entry *file, struct error *error)
{
    size_t count = catalogue_size(catalogue);
    size_t cut = common_prefix_length(key, catalogue->prefix, catalogue->delimiter);
    if (cut > 0)
        key[cut] = '\0';
    if (strcmp(key, count > 0 ? catalogue_items(catalogue)[count - 1].key : catalogue->after) <= 0)
        return OK;
    if (count == catalogue->limit) {
        catalogue->truncated = true;
        return OK;
    }

    SCOPED(object_free) struct object object = {0};
    if (cut == 0)
        TRY(object_of_entry(&object, files, file, error));
    TRY(buffer_reserve(&catalogue->items, sizeof(struct catalogue_item), error));
    struct catalogue_item *item = &catalogue_items(catalogue)[count];
    *item = (struct catalogue_item){strdup(key),
                                    cut > 0,
                                    object.size,
                                    object.modified,
                                    .algorithm = object.checksum.algorithm,
                                    .composite = object.composite};
    if (!item->key)
        return FAIL_MEMORY(error);
    object_etag(&object, item->etag);
    catalogue->items.size += sizeof *item;
    return OK;
}

/* Whether the entry is an object under the stem. Its key is then the search's. */
static bool is_wanted(struct search *search, const struct entry *entry)
{
    return entry->type == ENTRY_FILE && key_of_name(entry->name, search->key) &&
           strncmp(search->key, search->stem, strlen(search->stem)) == 0;
}

/* An entry, and the place of its key among the texts. */
struct keyed {
    const struct entry *entry;
    size_t at;
};

/* Of two files with one key, the one that is not displaced comes first, as in the directory. */
static int by_key(const void *a, const void *b, void *texts)
{
    const struct keyed *left = a, *right = b;
    int order = strcmp((char *)texts + left->at, (char *)texts + right->at);
    return order != 0 ? order : (left->entry > right->entry) - (left->entry < right->entry);
}

__attribute__((noinline)) static status add_sorted(struct search *search, const struct listing *few,
                                                   struct error *error)
{
    struct keyed keyed[FEW];
    size_t count = 0;
    SCOPED(buffer_free) struct buffer texts = {0};
    for (size_t i = 0; i < listing_size(few); i++) {
        if (!is_wanted(search, &listing_entries(few)[i]))
            continue;
        keyed[count++] = (struct keyed){&listing_entries(few)[i], texts.size};
        TRY(buffer_append(&texts, search->key, strlen(search->key) + 1, error));
    }
    qsort_r(keyed, count, sizeof *keyed, by_key, texts.data);
    for (size_t i = 0; i < count && !search->catalogue->truncated; i++)
        TRY(add(search->catalogue, (char *)texts.data + keyed[i].at, few, keyed[i].entry, error));
    return OK;
}

/* Adds the stem as a prefix, if any object lies under it. Folders alone make none. */
static status add_if_used(struct search *search, struct error *error)
{
    memcpy(search->from, search->name, sizeof search->name);
    for (size_t limit = 2;; limit = FEW) {
        SCOPED(listing_free) struct listing some = {0};
        TRY(directory_list_some(search->directory, search->name, search->from, limit, &some,
                                error));
        for (size_t i = 0; i < listing_size(&some); i++)
            if (is_wanted(search, &listing_entries(&some)[i]))
                return add(search->catalogue, search->key, &some, &listing_entries(&some)[i],
                           error);
        if (listing_size(&some) < limit)
            return OK;
        memcpy(search->from, listing_last(&some)->name, strlen(listing_last(&some)->name) + 1);
    }
}

/* Adds the object whose key is the stem itself. */
static status add_stem(struct search *search, struct error *error)
{
    SCOPED(listing_free) struct listing files = {0};
    status result = key_find(search->directory, search->stem, &files, error);
    if (result != OK || listing_size(&files) == 0)
        return result != OK && error->detail ? OK : result; /* it may be no key at all */
    return add(search->catalogue, search->stem, &files, listing_entries(&files), error);
}

/* Raises `*byte` to the next one that follows the stem in any name, or to 255 if there is none.
 * Slashes are left to the caller. */
static status find_next_byte(struct search *search, unsigned *byte, struct error *error)
{
    SCOPED(listing_free) struct listing first = {0};
    key_prefix_to_name(search->stem, search->name);
    size_t length = strlen(search->name);
    memcpy(search->from, search->name, length);
    search->from[length] = (char)(*byte + (*byte == '/'));
    search->from[length + 1] = '\0';
    TRY(directory_list_some(search->directory, search->name, search->from, 1, &first, error));
    *byte = listing_size(&first) > 0 ? (uint8_t)listing_entries(&first)->name[length] : UINT8_MAX;
    return OK;
}

/* Adds the stem's keys if that can be done at once, and says whether it was. */
static status add_at_once(struct search *search, bool *added, struct error *error)
{
    const struct catalogue *catalogue = search->catalogue;
    SCOPED(listing_free) struct listing few = {0};
    *added = true;
    if (!key_prefix_to_name(search->stem, search->name))
        return OK;
    if (common_prefix_length(search->stem, catalogue->prefix, catalogue->delimiter) > 0)
        return add_if_used(search, error);
    TRY(directory_list_some(search->directory, search->name, search->name, FEW, &few, error));
    *added = listing_size(&few) < FEW;
    return *added ? add_sorted(search, &few, error) : OK;
}

/* It calls itself once for each byte of a key at most. */
static status add_under_stem(struct search *search, size_t length, struct error *error)
{
    const struct catalogue *catalogue = search->catalogue;
    int order = strncmp(search->stem, catalogue->after, length);
    bool added = order < 0;
    if (!added)
        TRY(add_at_once(search, &added, error));
    if (added)
        return OK;
    TRY(add_stem(search, error));

    unsigned byte = order == 0 && catalogue->after[length] ? (uint8_t)catalogue->after[length] : 1;
    for (unsigned next = 0; byte < UINT8_MAX && !catalogue->truncated; byte++) {
        if (next < byte) {
            next = byte;
            TRY(find_next_byte(search, &next, error));
        }
        if (byte != next && byte != '/')
            continue;
        search->stem[length] = (char)byte;
        search->stem[length + 1] = '\0';
        TRY(add_under_stem(search, length + 1, error));
        search->stem[length] = '\0';
    }
    return OK;
}

status catalogue_fill(struct catalogue *catalogue, struct directory *directory, struct error *error)
{
    struct search search = {catalogue, directory, .stem = ""};
    size_t length = strlen(catalogue->prefix);
    catalogue_free(catalogue);
    if (length > MAX_KEY_BYTES || catalogue->limit == 0)
        return OK;
    memcpy(search.stem, catalogue->prefix, length + 1);
    return add_under_stem(&search, length, error);
}
