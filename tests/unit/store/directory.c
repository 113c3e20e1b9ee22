/* The directory's entries, extents, leftovers and head, and each way in which they are refused. */
#include "client/lib/directory/extent_format.h"
#include "client/lib/directory/head.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

enum {
    CAPACITY = 100,
    GROUP_BYTES = 64 * CAPACITY,
    SLOTS = 200,
    DATA_SLOTS = 130,
    MOST_PAGES = 8
};

#define BYTES(literal)                                                                             \
    {                                                                                              \
        (const uint8_t *)(literal), sizeof(literal) - 1                                            \
    }
#define SLICE(literal) ((struct slice)BYTES(literal))

/* Page n has slot DATA_SLOTS + n, however long it is. */
static struct {
    struct buffer pages[MOST_PAGES], root;
    size_t count;
    struct directory directory;
    struct listing listing;
    struct expectation extents;
    struct leftovers leftovers;
} world;

static status load(void *context, const struct slice *references, size_t count,
                   struct buffer *contents, struct error *error)
{
    (void)context;
    for (size_t i = 0; i < count; i++) {
        struct buffer page = world.pages[position_load(references[i].data) / CAPACITY - DATA_SLOTS];
        TRY(buffer_append(&contents[i], page.data, page.size, error));
    }
    return OK;
}

static status store(void *context, struct slice content, struct buffer *reference,
                    struct error *error)
{
    (void)context;
    ck_assert_uint_lt(world.count, MOST_PAGES);
    struct extent extent = {(DATA_SLOTS + world.count) * CAPACITY, 1, 1, 9, .pin = PIN_SET};
    TRY(buffer_append(&world.pages[world.count++], content.data, content.size, error));
    return reference_add(reference, &extent, error);
}

static status release(void *context, struct slice reference, struct error *error)
{
    (void)context, (void)reference, (void)error;
    return OK;
}

static status settle(void *context, struct error *error)
{
    (void)context, (void)error;
    return OK;
}

static void forget_results(void)
{
    listing_free(&world.listing);
    expectation_free(&world.extents);
    leftovers_free(&world.leftovers);
}

static void start(void)
{
    memset(&world, 0, sizeof world);
    world.extents.capacity = CAPACITY;
    world.directory.tree = (struct tree){CAPACITY, load, NULL, NULL};
    ASSERT_OK(spans_add(&world.directory.occupied, (struct span){0, DATA_SLOTS, 1}, &err));
    ASSERT_OK(tree_plant(&world.directory.tree, 0, (struct slice){0}, &err));
}

static void finish(void)
{
    forget_results();
    directory_free(&world.directory);
    buffer_free(&world.root);
    for (size_t i = 0; i < world.count; i++)
        buffer_free(&world.pages[i]);
}

static status reopen(void)
{
    forget_results();
    directory_free(&world.directory);
    return head_load(&world.directory, &world.root, SLOTS, &err);
}

static void commit(void)
{
    world.root.size = 0;
    ASSERT_OK(head_save(&world.directory, &(struct page_writer){store, release, settle, NULL},
                        &world.root, &err));
    ASSERT_OK(reopen());
}

static void set_entry(const char *name, enum entry_type type, bool keep)
{
    struct entry entry = {
        .name = (char *)name, .target = type == ENTRY_LINK ? "/etc" : NULL, .type = type};
    ASSERT_OK(directory_set_entry(&world.directory, &world.listing, &entry, keep, &err));
}

static void set_extent(struct extent extent)
{
    ASSERT_OK(directory_set_extent(&world.directory, &extent, true, &err));
}

static void set_item(struct slice key, struct slice value)
{
    ASSERT_OK(updates_add(&world.directory.updates, key, value, &err));
}

/* `expected` has a space after each name. */
static void check_names(status result, const char *expected)
{
    ASSERT_OK(result);
    SCOPED(buffer_free) struct buffer names = {0};
    for (size_t i = 0; i < listing_size(&world.listing); i++) {
        const char *name = listing_entries(&world.listing)[i].name;
        ASSERT_OK(buffer_append(&names, name, strlen(name), &err));
        ASSERT_OK(buffer_append(&names, " ", 1, &err));
    }
    ASSERT_OK(buffer_append(&names, "", 1, &err));
    ck_assert_str_eq((char *)names.data, expected);
    forget_results();
}

static status list(const char *name)
{
    return directory_list(&world.directory, name, &world.listing, &err);
}

static status all_extents(uint64_t after)
{
    forget_results();
    return directory_all_extents(&world.directory, after, &world.extents, &err);
}

static status find_leftovers(const char *name)
{
    forget_results();
    return directory_find_leftovers(&world.directory, name, &world.leftovers, &err);
}

START_TEST(an_entry_comes_back_whole)
{
    static const struct entry entries[] = {
        {.name = "f",
         .mode = 07777,
         .seconds = INT64_MIN,
         .nanoseconds = 999999999,
         .has_owner = true,
         .owner = UINT32_MAX,
         .group = UINT32_MAX,
         .hard_link = UINT64_MAX,
         .epoch = 7,
         .stamp = 8},
        {.name = "g", .type = ENTRY_DIRECTORY, .has_owner = true},
        {.name = "h", .target = "../x", .type = ENTRY_LINK},
    };
    static const struct run runs[] = {{HOLE, 1ULL << 40}, {400, 150}, {0, 1}, {HOLE, 2}};
    SCOPED(listing_free) struct listing stored = {0};
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        ASSERT_OK(listing_add(&stored, &entries[i], &err));
        for (size_t j = 0; i == 0 && j < COUNT_OF(runs); j++)
            ASSERT_OK(listing_add_run(&stored, listing_last(&stored), runs[j], &err));
        ASSERT_OK(
            directory_set_entry(&world.directory, &stored, listing_last(&stored), true, &err));
    }
    commit();
    ASSERT_OK(list(NULL));
    for (struct pairing pair = {0}; pairing_next(&pair, &stored, &world.listing);)
        ck_assert(pair.left && pair.right &&
                  entries_equal(&stored, pair.left, &world.listing, pair.right));
    ck_assert_uint_eq(listing_entries(&world.listing)->size, (1ULL << 40) + 153);
}
END_TEST

START_TEST(a_lookup_gives_a_tree_or_a_path_and_no_neighbour)
{
    set_entry("a.txt", ENTRY_FILE, true);
    set_entry("a\1", ENTRY_FILE, true);
    set_entry("a/link", ENTRY_LINK, true);
    set_entry("a/b/c", ENTRY_FILE, true);
    set_entry("a", ENTRY_DIRECTORY, true);
    commit();
    check_names(list(NULL), "a a/b/c a/link a\1 a.txt ");
    check_names(list("a"), "a a/b/c a/link ");
    check_names(list("a/b"), "a/b/c ");
    check_names(list("a/l"), "");
    check_names(directory_list_path(&world.directory, "a/b/c/d", &world.listing, &err), "a a/b/c ");

    set_entry("a/link", ENTRY_LINK, false);
    check_names(list("a"), "a a/b/c a/link ");
    commit();
    check_names(list("a"), "a a/b/c ");
}
END_TEST

START_TEST(a_name_has_at_most_4095_bytes)
{
    static char name[MAX_FILE_NAME_BYTES + 3];
    memset(name, 'n', MAX_FILE_NAME_BYTES);
    set_entry(name, ENTRY_FILE, true);
    commit();
    ASSERT_OK(list(name));
    ck_assert_str_eq(listing_last(&world.listing)->name, name);

    memset(name, 'n', MAX_FILE_NAME_BYTES + 2);
    set_item((struct slice){(uint8_t *)name, MAX_FILE_NAME_BYTES + 2}, SLICE("\0\0\0\0\0\0\0\0\0"));
    commit();
    ck_assert_int_eq(list(NULL), ERR_CORRUPT);
}
END_TEST

/* The fields of an entry after its type, and after its epoch. */
#define EIGHT "\0\0\0\0\0\0\0\0"
#define FOUR "\0\0\0\0"
#define TWO_TO_THE_62 "\x80\x80\x80\x80\x80\x80\x80\x80\x40"

static const struct {
    const char *fault;
    struct slice key, value;
} bad_entries[] = {
    {"no name", BYTES("n"), BYTES("\0" EIGHT)},
    {"two dots", BYTES("nx\0..\0y"), BYTES("\0" EIGHT)},
    {"a dot", BYTES("n."), BYTES("\0" EIGHT)},
    {"an absolute name", BYTES("n\0x"), BYTES("\0" EIGHT)},
    {"a slash at the end", BYTES("nx\0"), BYTES("\0" EIGHT)},
    {"a slash in a key", BYTES("nx/y"), BYTES("\0" EIGHT)},
    {"under a file", BYTES("nfile\0x"), BYTES("\0" EIGHT)},
    {"under a link", BYTES("nlink\0x\0y"), BYTES("\0" EIGHT)},
    {"too few fields", BYTES("nx"), BYTES(EIGHT)},
    {"the type", BYTES("nx"), BYTES("\3" EIGHT)},
    {"the mode", BYTES("nx"), BYTES("\0\x80\x20\0\0\0" FOUR)},
    {"the nanoseconds", BYTES("nx"), BYTES("\0\0\0\x80\x94\xeb\xdc\3\0" FOUR)},
    {"the owner", BYTES("nx"), BYTES("\0" FOUR "\x81\x80\x80\x80\x10\0\0\0")},
    {"the group", BYTES("nx"), BYTES("\0" FOUR "\1\x80\x80\x80\x80\x10\0\0")},
    {"a directory with a run", BYTES("nx"), BYTES("\1" EIGHT "\1\1")},
    {"no target", BYTES("nx"), BYTES("\2" EIGHT)},
    {"a zero in a target", BYTES("nx"), BYTES("\2" EIGHT "x\0y")},
    {"half a run", BYTES("nx"), BYTES("\0" EIGHT "\1")},
    {"an empty run", BYTES("nx"), BYTES("\0" EIGHT "\1\0")},
    {"a place of 2^63", BYTES("nx"), BYTES("\0" EIGHT "\x80\x80\x80\x80\x80\x80\x80\x80\x80\1\1")},
    {"a size of 2^63", BYTES("nx"), BYTES("\0" EIGHT "\0" TWO_TO_THE_62 "\0" TWO_TO_THE_62)},
};

START_TEST(a_bad_entry_is_refused)
{
    set_entry("file", ENTRY_FILE, true);
    set_entry("link", ENTRY_LINK, true);
    set_item(SLICE("nx"), SLICE("\0" EIGHT "\1\1\0" TWO_TO_THE_62));
    commit();
    check_names(list(NULL), "file link x ");
    set_item(SLICE("nx"), (struct slice){0});
    set_item(bad_entries[_i].key, bad_entries[_i].value);
    commit();
    ck_assert_msg(list(NULL) == ERR_CORRUPT, "accepted: %s", bad_entries[_i].fault);
}
END_TEST

START_TEST(extents_are_found_by_position_and_by_version)
{
    set_extent((struct extent){10, 90, 5, 1, .pin = PIN_NONE});
    set_extent((struct extent){300, 101, 6, 2, .pin = PIN_LOST});
    set_extent((struct extent){GROUP_BYTES, GROUP_BYTES, 7, 3, .pin = PIN_SET, .hash[31] = 4});
    commit();
    SCOPED(spans_free) struct spans bytes = {0};
    ASSERT_OK(spans_add(&bytes, (struct span){11, 290, 1}, &err));
    ASSERT_OK(directory_find_extents(&world.directory, &bytes, &world.extents, &err));
    ck_assert_uint_eq(world.extents.extents.size, sizeof(struct extent));
    ck_assert_int_eq(expectation_find(&world.extents, 300)->pin, PIN_LOST);
    ck_assert_uint_eq(spans_stamp(&world.extents.slots, 4), 6);

    ASSERT_OK(all_extents(2));
    ck_assert_uint_eq(world.extents.extents.size, 2 * sizeof(struct extent));
    const struct extent *found = expectation_from(&world.extents, 0);
    ck_assert(found->length == GROUP_BYTES && found->version == 3 && found->hash[31] == 4);
    ck_assert(!found[0].is_page && found[1].is_page);
}
END_TEST

static const struct {
    const char *fault;
    struct extent extent;
} bad_extents[] = {
    {"no bytes", {200, 0, 1, .version = 1}},
    {"stamp 0", {200, 1, 0, .version = 1}},
    {"the pin", {200, 1, 1, 1, .pin = PIN_LOST + 1}},
    {"from the middle of a slot into the next", {250, 51, 1, .version = 1}},
    {"into the next group", {GROUP_BYTES - CAPACITY, CAPACITY + 1, 1, .version = 1}},
    {"in a slot that is not in use", {150 * CAPACITY, 1, 1, .version = 1}},
    {"past the slots in use", {128 * CAPACITY, 10 * CAPACITY, 1, .version = 1}},
    {"past any store", {UINT64_MAX - 15, 50, 1, .version = 1}},
    {"over another", {49, 1, 1, .version = 1}},
};

START_TEST(a_bad_extent_is_refused)
{
    set_extent((struct extent){0, 50, 1, .version = 1});
    commit();
    ASSERT_OK(all_extents(0));
    set_extent(bad_extents[_i].extent);
    commit();
    ck_assert_msg(all_extents(0) == ERR_CORRUPT, "accepted: %s", bad_extents[_i].fault);
}
END_TEST

#define AN_EXTENT "\1stampsta\1\0"

static const struct {
    const char *fault;
    struct slice key, value;
} bad_items[] = {
    {"a short position", BYTES("e" FOUR), BYTES(AN_EXTENT)},
    {"bytes after an extent", BYTES("e" EIGHT), BYTES(AN_EXTENT "\0")},
    {"a short hash", BYTES("e" EIGHT), BYTES("\1stampsta\1\1hash")},
    {"a leftover with no name", BYTES("u\0\0" EIGHT), BYTES("\5")},
    {"a leftover named by two dots", BYTES("u..\0\0" EIGHT), BYTES("\5")},
    {"a leftover with no zeros", BYTES("uxyz" EIGHT), BYTES("\5")},
    {"a leftover with no extent", BYTES("ux\0\0" FOUR "\0\0\0\1"), BYTES("\5")},
    {"half an offset", BYTES("ux\0\0" EIGHT), BYTES("\x85")},
    {"bytes after an offset", BYTES("ux\0\0" EIGHT), BYTES("\5\0")},
};

START_TEST(a_bad_key_or_value_is_refused)
{
    set_item(SLICE("e" EIGHT), SLICE(AN_EXTENT));
    set_item(SLICE("ux\0\0" EIGHT), SLICE("\5"));
    commit();
    ASSERT_OK(all_extents(0));
    ASSERT_OK(find_leftovers(NULL));
    set_item(bad_items[_i].key, bad_items[_i].value);
    commit();
    status result = bad_items[_i].key.data[0] == 'e' ? all_extents(0) : find_leftovers(NULL);
    ck_assert_msg(result == ERR_CORRUPT, "accepted: %s", bad_items[_i].fault);
}
END_TEST

START_TEST(leftovers_are_found_by_name_with_their_extents)
{
    static const struct leftover all[] = {{"a", 0, {300, 100, 4, .version = 1}},
                                          {"a/b", 700, {0, 20, 5, .version = 1}},
                                          {"ab", 0, {100, 1, 6, .version = 1}}};
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        set_extent(all[i].extent);
        ASSERT_OK(directory_set_leftover(&world.directory, &all[i], true, &err));
    }
    commit();
    check_names(list(NULL), "");
    ASSERT_OK(find_leftovers("a"));
    ck_assert_uint_eq(leftovers_size(&world.leftovers), 2);
    const struct leftover *second = &leftovers_data(&world.leftovers)[1];
    ck_assert_str_eq(second->name, "a/b");
    ck_assert(second->offset == 700 && second->extent.length == 20 && second->extent.stamp == 5);

    ASSERT_OK(directory_set_leftover(&world.directory, &all[0], false, &err));
    commit();
    ASSERT_OK(find_leftovers(NULL));
    ck_assert_uint_eq(leftovers_size(&world.leftovers), 2);
    ck_assert_str_eq(leftovers_data(&world.leftovers)->name, "a/b");
}
END_TEST

START_TEST(the_head_keeps_its_fields_and_adds_its_own_slot)
{
    world.directory.empty_stamp = UINT64_MAX;
    world.directory.rewritten = 4;
    ASSERT_OK(spans_add(&world.directory.occupied, (struct span){SLOTS - 2, 2, 1}, &err));
    commit();
    ck_assert(world.directory.empty_stamp == UINT64_MAX && world.directory.rewritten == 4);
    ck_assert_uint_eq(spans_total(&world.directory.occupied), DATA_SLOTS + 1 + 2);
    ck_assert_uint_eq(spans_end(&world.directory.occupied), SLOTS);
}
END_TEST

static const struct {
    const char *fault;
    struct slice page;
} bad_heads[] = {
    {"too few fields", BYTES("\0\0\0")},
    {"level 41", BYTES("\51\0\0\0")},
    {"an empty range", BYTES("\0\0\0\1\5\0")},
    {"a range past the last slot", BYTES("\0\0\0\2\0\144\1\144")},
    {"a missing range", BYTES("\0\0\0\2\0\1")},
    {"no children", BYTES("\1\0\0\0")},
    {"a child with no reference", BYTES("\1\0\0\0\0\1n\0")},
    {"a child with no pin", BYTES("\1\0\0\0\0\1n\23" EIGHT AN_EXTENT)},
};

START_TEST(a_bad_head_is_refused)
{
    commit();
    struct slice page = bad_heads[_i].page;
    world.pages[0].size = 0;
    ASSERT_OK(buffer_append(&world.pages[0], page.data, page.size, &err));
    ck_assert_msg(reopen() == ERR_CORRUPT, "accepted: %s", bad_heads[_i].fault);
}
END_TEST

START_TEST(a_bad_root_is_refused_and_a_newer_one_named)
{
    commit();
    directory_free(&world.directory);
    ck_assert_int_eq(head_load(&world.directory, &world.root, DATA_SLOTS, &err), ERR_CORRUPT);
    world.root.data[0] = 3;
    ck_assert_int_eq(reopen(), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "upgrade"));
    world.root.data[0] = 2;
    while (world.root.size > 0) {
        world.root.size--;
        ck_assert_int_eq(reopen(), ERR_CORRUPT);
    }
}
END_TEST

/* Stores a page, and lists it in `parent` under `key`. */
static void add_child(struct items *parent, struct slice key, struct slice page)
{
    SCOPED(buffer_free) struct buffer reference = {0};
    ASSERT_OK(store(NULL, page, &reference, &err));
    ASSERT_OK(items_add(parent, key, slice_of(&reference), &err));
}

static const struct {
    status result;
    struct slice page;
} first_leaves[] = {
    {OK, BYTES("\0\1b\1x\0\1c\1x")},
    {ERR_CORRUPT, BYTES("\0\1a\1x")},
    {ERR_CORRUPT, BYTES("\0\1c\1x")},
    {ERR_CORRUPT, BYTES("\0\1b\1x\0\1d\1x")},
};

/* The leaf is listed under b, and the next key, d, is known only to the page two levels up. */
START_TEST(a_page_holds_only_the_keys_that_its_parents_allow)
{
    SCOPED(items_free) struct items top = {0};
    SCOPED(items_free) struct items middle = {0};
    add_child(&middle, SLICE("b"), first_leaves[_i].page);
    add_child(&top, SLICE("b"), slice_of(&middle.bytes));
    items_clear(&middle);
    add_child(&middle, SLICE("d"), SLICE("\0\1d\1x"));
    add_child(&top, SLICE("d"), slice_of(&middle.bytes));
    tree_free(&world.directory.tree);
    ASSERT_OK(tree_plant(&world.directory.tree, 2, slice_of(&top.bytes), &err));
    ck_assert_int_eq(directory_load_all(&world.directory, &err), first_leaves[_i].result);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, finish);
    tcase_add_test(tests, an_entry_comes_back_whole);
    tcase_add_test(tests, a_lookup_gives_a_tree_or_a_path_and_no_neighbour);
    tcase_add_test(tests, a_name_has_at_most_4095_bytes);
    tcase_add_loop_test(tests, a_bad_entry_is_refused, 0, COUNT_OF(bad_entries));
    tcase_add_test(tests, extents_are_found_by_position_and_by_version);
    tcase_add_loop_test(tests, a_bad_extent_is_refused, 0, COUNT_OF(bad_extents));
    tcase_add_loop_test(tests, a_bad_key_or_value_is_refused, 0, COUNT_OF(bad_items));
    tcase_add_test(tests, leftovers_are_found_by_name_with_their_extents);
    tcase_add_test(tests, the_head_keeps_its_fields_and_adds_its_own_slot);
    tcase_add_loop_test(tests, a_bad_head_is_refused, 0, COUNT_OF(bad_heads));
    tcase_add_test(tests, a_bad_root_is_refused_and_a_newer_one_named);
    tcase_add_loop_test(tests, a_page_holds_only_the_keys_that_its_parents_allow, 0,
                        COUNT_OF(first_leaves));
}
