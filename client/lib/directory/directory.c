#include "client/lib/directory/directory.h"

#include "client/lib/directory/entry_format.h"
#include "client/lib/directory/extent_format.h"
#include "common/base/scope.h"

/* The first byte of a key. */
enum {
    KEY_EXTENT = 'e',
    KEY_HIDDEN = 'h',
    KEY_ENTRY = 'n',
    KEY_LEFTOVER = 'u',
};

enum {
    EXTENT_KEY_BYTES = 1 + POSITION_BYTES,
    LEFTOVER_TAIL_BYTES = 2 + POSITION_BYTES, /* two zeros, which no name has, and the position */
    LONGEST_KEY = 1 + MAX_FILE_NAME_BYTES + LEFTOVER_TAIL_BYTES
};

static const struct bounds everything = {.high = {(const uint8_t *)"\xff", 1}};

void directory_free(struct directory *directory)
{
    tree_free(&directory->tree);
    spans_free(&directory->occupied);
    buffer_free(&directory->head);
    updates_free(&directory->updates);
    *directory = (struct directory){.tree = directory->tree};
}

status directory_load_all(struct directory *directory, struct error *error)
{
    return tree_load(&directory->tree, (struct selection){&everything, 1, 0}, error);
}

/* In a key a name has zeros for its slashes, so that keys sort as name_compare has it. */
static struct slice name_key(uint8_t key[LONGEST_KEY], uint8_t kind, const char *name)
{
    size_t size = 0;
    if (*name == '/') {
        kind = KEY_HIDDEN;
        name++;
    }
    for (key[size++] = kind; *name; name++)
        key[size++] = *name == '/' ? 0 : (uint8_t)*name;
    return (struct slice){key, size};
}

static bool name_of_key(char name[MAX_FILE_NAME_BYTES + 1], struct slice key)
{
    if (key.size > 1 + MAX_FILE_NAME_BYTES || memchr(key.data, '/', key.size))
        return false;
    for (size_t i = 1; i < key.size; i++)
        name[i - 1] = (char)(key.data[i] == 0 ? '/' : key.data[i]);
    name[key.size - 1] = '\0';
    return name_is_valid(name);
}

static struct slice extent_key(uint8_t key[EXTENT_KEY_BYTES], uint64_t position)
{
    key[0] = KEY_EXTENT;
    position_store(key + 1, position);
    return (struct slice){key, EXTENT_KEY_BYTES};
}

/* Visits the items of one kind whose names are `name` or under it. */
static status scan_names(struct directory *directory, uint8_t kind, const char *name,
                         struct visitor visitor, struct error *error)
{
    uint8_t key[LONGEST_KEY], next_kind = kind + 1;
    struct bounds bounds = {name_key(key, kind, name ? name : ""), {&next_kind, 1}};
    key[bounds.low.size] = 1;
    if (name)
        bounds.high = (struct slice){key, bounds.low.size + 1};
    return tree_scan(&directory->tree, (struct selection){&bounds, 1, 0}, visitor, error);
}

static status take_entry(void *listing, struct slice key, struct slice value, struct error *error)
{
    char name[1 + MAX_FILE_NAME_BYTES + 1];
    name[0] = '/';
    return name_of_key(name + 1, key)
               ? entry_unpack(listing, name + (key.data[0] != KEY_HIDDEN), value, error)
               : directory_malformed(error);
}

status directory_list(struct directory *directory, const char *name, struct listing *listing,
                      struct error *error)
{
    return scan_names(directory, KEY_ENTRY, name, (struct visitor){take_entry, NULL, listing},
                      error);
}

status directory_list_path(struct directory *directory, const char *name, struct listing *listing,
                           struct error *error)
{
    uint8_t bytes[LONGEST_KEY];
    struct slice key = name_key(bytes, KEY_ENTRY, name);
    SCOPED(buffer_free) struct buffer list = {0};
    for (size_t size = 2; size <= key.size; size++)
        if (size == key.size || key.data[size] == 0)
            TRY(buffer_append(&list, &(struct bounds){.low = {key.data, size}},
                              sizeof(struct bounds), error));
    struct selection selection = {(struct bounds *)list.data, list.size / sizeof(struct bounds), 0};
    return tree_scan(&directory->tree, selection, (struct visitor){take_entry, NULL, listing},
                     error);
}

status directory_find(struct directory *directory, const char *name, struct listing *listing,
                      struct error *error)
{
    uint8_t key[LONGEST_KEY];
    return tree_scan_first(&directory->tree, (struct bounds){.low = name_key(key, KEY_ENTRY, name)},
                           1, (struct visitor){take_entry, NULL, listing}, error);
}

status directory_list_some(struct directory *directory, const char *prefix, const char *from,
                           size_t limit, struct listing *listing, struct error *error)
{
    uint8_t low[LONGEST_KEY], high[LONGEST_KEY];
    struct bounds bounds = {name_key(low, KEY_ENTRY, from), name_key(high, KEY_ENTRY, prefix)};
    high[bounds.high.size++] = 0xff;
    return tree_scan_first(&directory->tree, bounds, limit,
                           (struct visitor){take_entry, NULL, listing}, error);
}

status directory_is_tree(struct directory *directory, const char *name, bool *tree,
                         struct error *error)
{
    SCOPED(listing_free) struct listing first = {0};
    TRY(directory_list_some(directory, name, name, 1, &first, error));
    const struct entry *entry = listing_entries(&first);
    *tree = listing_size(&first) > 0 && name_is_within(entry->name, name) &&
            (entry->type == ENTRY_DIRECTORY || strcmp(entry->name, name) != 0);
    return OK;
}

status entry_positions(const struct listing *listing, const struct entry *entry,
                       struct spans *bytes, struct error *error)
{
    for (size_t i = 0; i < entry->run_count; i++) {
        struct run run = entry_runs(listing, entry)[i];
        if (run.position != HOLE)
            TRY(spans_add(bytes, (struct span){run.position, run.length, 1}, error));
    }
    return OK;
}

struct extent_search {
    const struct directory *directory;
    struct expectation *expectation;
    uint64_t after;
};

static status add_extent(const struct extent_search *search, const struct extent *extent,
                         struct error *error)
{
    size_t capacity = search->directory->tree.capacity;
    const struct span *span =
        spans_from(&search->directory->occupied, extent_first_slot(extent, capacity));
    if (!span || span->first > extent_first_slot(extent, capacity) ||
        span->first + span->count < extent_end_slot(extent, capacity))
        return directory_malformed(error);
    return extent->version > search->after ? expectation_add(search->expectation, extent, error)
                                           : OK;
}

static status take_extent(void *context, struct slice key, struct slice value, struct error *error)
{
    const struct extent_search *search = context;
    struct reader in = {value.data, value.size, false};
    if (key.data[0] != KEY_EXTENT)
        return OK;
    if (key.size != EXTENT_KEY_BYTES)
        return directory_malformed(error);
    struct extent extent = {.position = position_load(key.data + 1)};
    return extent_decode(&extent, &in, search->directory->tree.capacity) && in.size == 0
               ? add_extent(search, &extent, error)
               : directory_malformed(error);
}

static status take_page(void *context, struct slice reference, struct error *error)
{
    const struct extent_search *search = context;
    struct reader in = {reference.data, reference.size, false};
    for (struct extent extent; reference_next(&in, search->directory->tree.capacity, &extent);)
        TRY(add_extent(search, &extent, error));
    return OK;
}

status directory_find_extents(struct directory *directory, const struct spans *bytes,
                              struct expectation *expectation, struct error *error)
{
    size_t count = spans_size(bytes);
    SCOPED(buffer_free) struct buffer keys = {0};
    SCOPED(buffer_free) struct buffer list = {0};
    TRY(buffer_reserve(&keys, 2 * count * EXTENT_KEY_BYTES, error));
    for (size_t i = 0; i < count; i++) {
        struct span span = spans_data(bytes)[i];
        uint8_t *key = keys.data + 2 * i * EXTENT_KEY_BYTES;
        struct bounds bounds = {extent_key(key, span.first),
                                extent_key(key + EXTENT_KEY_BYTES, span.first + span.count)};
        TRY(buffer_append(&list, &bounds, sizeof bounds, error));
    }
    struct extent_search search = {directory, expectation, 0};
    TRY(tree_scan(&directory->tree, (struct selection){(struct bounds *)list.data, count, 0},
                  (struct visitor){take_extent, NULL, &search}, error));
    return expectation_tidy(expectation, error);
}

status directory_all_extents(struct directory *directory, uint64_t after,
                             struct expectation *expectation, struct error *error)
{
    struct extent_search search = {directory, expectation, after};
    for (size_t i = 0; i < directory->head.size / sizeof(struct extent); i++)
        TRY(add_extent(&search, (struct extent *)directory->head.data + i, error));
    TRY(tree_scan(&directory->tree, (struct selection){&everything, 1, after},
                  (struct visitor){take_extent, take_page, &search}, error));
    return expectation_tidy(expectation, error);
}

void leftovers_free(struct leftovers *leftovers)
{
    buffer_free(&leftovers->items);
    listing_free(&leftovers->names);
}

static status take_leftover(void *context, struct slice key, struct slice value,
                            struct error *error)
{
    struct leftovers *leftovers = context;
    struct listing *names = &leftovers->names;
    char name[MAX_FILE_NAME_BYTES + 1];
    struct reader in = {value.data, value.size, false};
    struct leftover leftover = {.offset = reader_varint(&in)};
    if (in.failed || in.size > 0 || key.size <= LEFTOVER_TAIL_BYTES ||
        memcmp(key.data + key.size - LEFTOVER_TAIL_BYTES, "\0\0", 2) != 0 ||
        !name_of_key(name, (struct slice){key.data, key.size - LEFTOVER_TAIL_BYTES}))
        return directory_malformed(error);
    if (listing_size(names) == 0 || strcmp(listing_last(names)->name, name) != 0)
        TRY(listing_add(names, &(struct entry){.name = name}, error));
    leftover.name = listing_last(names)->name;
    leftover.extent.position = position_load(key.data + key.size - POSITION_BYTES);
    return buffer_append(&leftovers->items, &leftover, sizeof leftover, error);
}

status directory_find_leftovers(struct directory *directory, const char *name,
                                struct leftovers *leftovers, struct error *error)
{
    SCOPED(spans_free) struct spans starts = {0};
    SCOPED(expectation_free) struct expectation found = {.capacity = directory->tree.capacity};
    TRY(scan_names(directory, KEY_LEFTOVER, name, (struct visitor){take_leftover, NULL, leftovers},
                   error));
    struct leftover *all = leftovers_data(leftovers);
    for (size_t i = 0; i < leftovers_size(leftovers); i++)
        TRY(spans_add(&starts, (struct span){all[i].extent.position, 1, 1}, error));
    spans_tidy(&starts);
    TRY(directory_find_extents(directory, &starts, &found, error));
    for (size_t i = 0; i < leftovers_size(leftovers); i++) {
        const struct extent *extent = expectation_find(&found, all[i].extent.position);
        if (!extent)
            return directory_malformed(error);
        all[i].extent = *extent;
    }
    return OK;
}

status directory_set_entry(struct directory *directory, const struct listing *listing,
                           const struct entry *entry, bool keep, struct error *error)
{
    uint8_t key[LONGEST_KEY];
    SCOPED(buffer_free) struct buffer value = {0};
    if (keep)
        TRY(entry_pack(listing, entry, &value, error));
    return updates_add(&directory->updates, name_key(key, KEY_ENTRY, entry->name), slice_of(&value),
                       error);
}

status directory_set_extent(struct directory *directory, const struct extent *extent, bool keep,
                            struct error *error)
{
    uint8_t key[EXTENT_KEY_BYTES];
    SCOPED(buffer_free) struct buffer value = {0};
    if (keep)
        TRY(extent_encode(extent, &value, error));
    return updates_add(&directory->updates, extent_key(key, extent->position), slice_of(&value),
                       error);
}

status directory_set_leftover(struct directory *directory, const struct leftover *leftover,
                              bool keep, struct error *error)
{
    uint8_t bytes[LONGEST_KEY];
    struct slice key = name_key(bytes, KEY_LEFTOVER, leftover->name);
    bytes[key.size] = bytes[key.size + 1] = 0;
    position_store(bytes + key.size + 2, leftover->extent.position);
    key.size += LEFTOVER_TAIL_BYTES;
    SCOPED(buffer_free) struct buffer value = {0};
    if (keep)
        TRY(buffer_append_varint(&value, leftover->offset, error));
    return updates_add(&directory->updates, key, slice_of(&value), error);
}

static status gather_item(void *updates, struct slice key, struct slice value, struct error *error)
{
    return updates_add(updates, key, value, error);
}

status directory_uproot(struct directory *directory, struct error *error)
{
    TRY(tree_scan(&directory->tree, (struct selection){&everything, 1, 0},
                  (struct visitor){gather_item, NULL, &directory->updates}, error));
    tree_free(&directory->tree);
    buffer_free(&directory->head);
    return tree_plant(&directory->tree, 0, (struct slice){0}, error);
}
