/* A store's directory, as if its pages had passed authentication. One that is accepted must give
 * the same to a lookup as to a full reading, and must read back the same after a change. */
#include <stdio.h>

#include <sodium.h>

#include "client/lib/directory/format1.h"
#include "client/lib/directory/head.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"
#include "tests/fuzz/shelf.h"

enum {
    LOOKUPS = 8,
    ADDED_ENTRIES = 40,
    /* In format 1: */
    ADDRESS_END = 17,
    HEADER_BYTES = 21,
    ROOT_BYTES = 49,
    MOST_LEVELS = 3
};

static struct error error;

struct trial {
    uint8_t control;
    struct shelf shelf;
    struct buffer root, image; /* format 2 has the one, and format 1 the other */
};

static void trial_free(struct trial *trial)
{
    shelf_free(&trial->shelf);
    buffer_free(&trial->root);
    buffer_free(&trial->image);
}

static status open_directory(struct trial *trial, struct directory *directory)
{
    struct store_shape shape = {DIRECTORY_SLOTS, trial->control & OF_ARRAY ? 8 : 0, 1};
    *directory = shelf_directory(&trial->shelf);
    return trial->image.size > 0 ? format1_open(directory, &trial->image, shape, &error)
                                 : head_load(directory, &trial->root, trial->shelf.end, &error);
}

/* All that a directory says. */
struct reading {
    struct listing listing;
    struct expectation extents;
    struct leftovers leftovers;
};

static void reading_free(struct reading *reading)
{
    listing_free(&reading->listing);
    expectation_free(&reading->extents);
    leftovers_free(&reading->leftovers);
}

static void check_name(const char *name)
{
    char path[MAX_FILE_NAME_BYTES + 3];
    REQUIRE(snprintf(path, sizeof path, "/%s/", name) < (int)sizeof path);
    REQUIRE(!strstr(path, "/../") && !strstr(path, "/./") && !strstr(path, "//"));
}

/* No name leads out of the tree that it is written into, by dots or through a link. */
static void check_names(const struct listing *listing)
{
    const struct entry *entries = listing_entries(listing);
    for (size_t i = 0; i < listing_size(listing); i++) {
        check_name(entries[i].name);
        for (size_t j = 0; j < i; j++) {
            REQUIRE(!name_is_within(entries[j].name, entries[i].name));
            REQUIRE(entries[j].type == ENTRY_DIRECTORY ||
                    !name_is_within(entries[i].name, entries[j].name));
        }
    }
}

/* Each extent can be checked by itself, and lies in the store. */
static void check_extents(const struct expectation *all, uint64_t slots)
{
    uint64_t group = group_slots(PAGE_CAPACITY), end = 0;
    for (const struct extent *next = expectation_from(all, 0); next < expectation_end(all);
         next++) {
        struct span span = extent_slots(next, PAGE_CAPACITY);
        REQUIRE(next->position >= end && next->length > 0 && span.first + span.count <= slots);
        REQUIRE(span.first % group + span.count <= group);
        end = next->position + next->length;
    }
}

/* Each part is read and checked even if another is refused, as a command may use just one. */
static bool read_all(struct directory *directory, uint64_t slots, struct reading *reading)
{
    reading->extents.capacity = PAGE_CAPACITY;
    bool listed = directory_list(directory, NULL, &reading->listing, &error) == OK;
    REQUIRE(listed || !directory->is_old);
    check_names(&reading->listing);
    bool mapped = directory_all_extents(directory, 0, &reading->extents, &error) == OK;
    if (mapped)
        check_extents(&reading->extents, slots);
    bool found = directory_find_leftovers(directory, NULL, &reading->leftovers, &error) == OK;
    for (size_t i = 0; i < leftovers_size(&reading->leftovers); i++)
        check_name(leftovers_data(&reading->leftovers)[i].name);
    return listed && mapped && found;
}

static status skip_item(void *context, struct slice key, struct slice value, struct error *failure)
{
    (void)context, (void)key, (void)value, (void)failure;
    return OK;
}

/* A change may touch pages with keys of no known kind, which a reading leaves out. */
static bool has_sound_pages(struct directory *directory, size_t longest_key)
{
    SCOPED(buffer_free) struct buffer high = {0};
    MUST(buffer_resize(&high, longest_key + 1, &error));
    memset(high.data, 0xff, high.size);
    struct selection all = {&(struct bounds){.high = slice_of(&high)}, 1, 0};
    return tree_scan(&directory->tree, all, (struct visitor){.item = skip_item}, &error) == OK;
}

static void require_same_entries(const struct listing *a, const struct listing *b)
{
    for (struct pairing pair = {0}; pairing_next(&pair, a, b);)
        REQUIRE(pair.left && pair.right && entries_equal(a, pair.left, b, pair.right));
}

static bool extents_equal(const struct extent *a, const struct extent *b)
{
    return b && a->position == b->position && a->length == b->length && a->stamp == b->stamp &&
           a->version == b->version && a->pin == b->pin &&
           memcmp(a->hash, b->hash, sizeof a->hash) == 0;
}

static void require_data_within(const struct expectation *some, const struct expectation *all)
{
    for (const struct extent *next = expectation_from(some, 0); next < expectation_end(some);
         next++)
        REQUIRE(next->is_page || extents_equal(next, expectation_find(all, next->position)));
}

static void require_same_leftovers(const struct leftovers *a, const struct leftovers *b)
{
    REQUIRE(leftovers_size(a) == leftovers_size(b));
    for (size_t i = 0; i < leftovers_size(a); i++) {
        const struct leftover *left = &leftovers_data(a)[i], *right = &leftovers_data(b)[i];
        REQUIRE(strcmp(left->name, right->name) == 0 && left->offset == right->offset &&
                extents_equal(&left->extent, &right->extent));
    }
}

static void look_up_name(struct directory *directory, const struct listing *all, const char *name,
                         bool upwards)
{
    SCOPED(listing_free) struct listing found = {0};
    SCOPED(listing_free) struct listing expected = {0};
    MUST((upwards ? directory_list_path : directory_list)(directory, name, &found, &error));
    for (size_t i = 0; i < listing_size(all); i++) {
        const struct entry *entry = &listing_entries(all)[i];
        if (upwards ? name_is_within(name, entry->name) : name_is_within(entry->name, name))
            MUST(listing_copy(&expected, all, entry, entry->name, &error));
    }
    require_same_entries(&found, &expected);
}

static void look_up_extent(struct directory *directory, const struct extent *extent)
{
    SCOPED(spans_free) struct spans start = {0};
    SCOPED(expectation_free) struct expectation found = {.capacity = PAGE_CAPACITY};
    MUST(spans_add(&start, (struct span){extent->position, 1, 1}, &error));
    MUST(directory_find_extents(directory, &start, &found, &error));
    REQUIRE(found.extents.size == sizeof *extent);
    REQUIRE(extents_equal(extent, expectation_from(&found, 0)));
}

static void try_lookups(struct trial *trial, const struct reading *whole)
{
    SCOPED(directory_free) struct directory directory;
    MUST(open_directory(trial, &directory));
    size_t count = listing_size(&whole->listing);
    for (size_t i = 0; i < count; i += 1 + count / LOOKUPS) {
        look_up_name(&directory, &whole->listing, listing_entries(&whole->listing)[i].name, false);
        look_up_name(&directory, &whole->listing, listing_entries(&whole->listing)[i].name, true);
    }
    const struct extent *extents = expectation_from(&whole->extents, 0);
    count = (size_t)(expectation_end(&whole->extents) - extents);
    for (size_t i = 0; i < count; i += 1 + count / LOOKUPS)
        if (!extents[i].is_page)
            look_up_extent(&directory, &extents[i]);
}

/* Gathers the changes that the control byte asks for, and lists the entries that should result. */
static void change_entries(struct directory *directory, uint8_t control, const struct listing *old,
                           struct listing *next)
{
    size_t step = control / THEN_REMOVE;
    bool grows = control & THEN_GROW;
    for (size_t i = 0; i < listing_size(old); i++) {
        const struct entry *entry = &listing_entries(old)[i];
        bool keep = (step == 0 || i % step != 0) && !(grows && entry->name[0] == 'm');
        if (keep)
            MUST(listing_copy(next, old, entry, entry->name, &error));
        if (!keep || i % 4 == 1)
            MUST(directory_set_entry(directory, old, entry, keep, &error));
    }
    for (int i = 0; grows && i < ADDED_ENTRIES; i++) {
        char name[16], target[160];
        snprintf(name, sizeof name, "m%d", i);
        snprintf(target, sizeof target, "%0150d", i);
        MUST(listing_add(next, &(struct entry){.name = name, .target = target, .type = ENTRY_LINK},
                         &error));
        MUST(directory_set_entry(directory, next, listing_last(next), true, &error));
    }
    listing_sort(next);
}

static void try_change(struct trial *trial, const struct reading *before)
{
    SCOPED(directory_free) struct directory directory;
    SCOPED(listing_free) struct listing expected = {0};
    SCOPED(reading_free) struct reading after = {0};
    MUST(open_directory(trial, &directory));
    uint64_t empty_stamp = directory.empty_stamp, rewritten = directory.rewritten;
    if (trial->control & THEN_UPROOT)
        MUST(directory_uproot(&directory, &error));
    change_entries(&directory, trial->control, &before->listing, &expected);
    trial->root.size = trial->image.size = 0;
    MUST(shelf_save(&trial->shelf, &directory, &trial->root, &error));
    directory_free(&directory);

    REQUIRE(!format1_is_root(&trial->root));
    MUST(open_directory(trial, &directory));
    REQUIRE(directory.empty_stamp == empty_stamp && directory.rewritten == rewritten);
    REQUIRE(read_all(&directory, trial->shelf.end, &after));
    require_same_entries(&expected, &after.listing);
    require_data_within(&before->extents, &after.extents);
    require_data_within(&after.extents, &before->extents);
    require_same_leftovers(&before->leftovers, &after.leftovers);
}

static status fetch_slots(void *shelf, struct expectation *expectation, struct error *failure)
{
    for (const struct extent *next = expectation_from(expectation, 0);
         next < expectation_end(expectation); next++) {
        const struct buffer *page = shelf_find(shelf, extent_first_slot(next, PAGE_CAPACITY));
        if (!page || page->size > PAGE_CAPACITY)
            return FAIL(failure, ERR_UNAVAILABLE, "no such slot");
    }
    return OK;
}

static const uint8_t *find_slot(void *shelf, uint64_t slot, size_t *length)
{
    const struct buffer *page = shelf_find(shelf, slot);
    REQUIRE(page);
    *length = page->size;
    return page->data;
}

/* A fuzzer cannot guess the hash of the image, so a download that fails is tried again with the
 * hash of what it got. The level is bounded as a record's is: a store has few. */
static bool download(struct trial *trial, const struct piece *piece)
{
    uint8_t bytes[ROOT_BYTES] = {0};
    struct buffer root = {.data = bytes, .size = sizeof bytes};
    struct slot_source source = {fetch_slots, find_slot, &trial->shelf};
    memcpy(bytes, piece->data, min64(piece->size, ADDRESS_END));
    bytes[0] %= MOST_LEVELS;
    REQUIRE(format1_download(&trial->image, &root, PAGE_CAPACITY, source, &error) != OK);
    crypto_generichash(bytes + ADDRESS_END, ROOT_BYTES - ADDRESS_END, trial->image.data,
                       trial->image.size, NULL, 0);
    trial->image.size = 0;
    if (format1_download(&trial->image, &root, PAGE_CAPACITY, source, &error) != OK)
        return false;
    REQUIRE(format1_matches(&trial->image, &root));
    return true;
}

/* Makes the root or the image from the first piece. */
static bool prepare(struct trial *trial, const struct piece *piece)
{
    unsigned parser = piece->control % DIRECTORY_PARSERS;
    if (parser == AS_OLD_ROOT)
        return download(trial, piece);
    if (parser == AS_OLD_STRING) {
        uint8_t header[HEADER_BYTES] = {0, DIRECTORY_SLOTS - 1, [9] = 1};
        store32(header + ADDRESS_END, (uint32_t)piece->size);
        MUST(buffer_append(&trial->image, header, sizeof header, &error));
    }
    MUST(buffer_append(parser == AS_ROOT ? &trial->root : &trial->image, piece->data, piece->size,
                       &error));
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct piece first;
    struct reader input = {data, size, false};
    if (!piece_next(&input, &first))
        return 0;
    SCOPED(trial_free) struct trial trial = {first.control, .shelf.end = DIRECTORY_SLOTS};
    for (struct piece page; piece_next(&input, &page);)
        shelf_put(&trial.shelf, page.control, (struct slice){page.data, page.size});

    SCOPED(directory_free) struct directory directory = {0};
    SCOPED(reading_free) struct reading whole = {0};
    if (prepare(&trial, &first) && open_directory(&trial, &directory) == OK &&
        read_all(&directory, DIRECTORY_SLOTS, &whole) && has_sound_pages(&directory, size)) {
        try_lookups(&trial, &whole);
        try_change(&trial, &whole);
    }
    return 0;
}
