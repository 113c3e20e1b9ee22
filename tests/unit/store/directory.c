#include "client/lib/store/directory_format.h"

#include "common/base/bytes.h"
#include "tests/unit/unit.h"

enum {
    CAPACITY = 100,
    SLOTS = 10
};

static struct entry *add(struct directory *directory, const char *name, enum entry_type type)
{
    struct entry entry = {.name = (char *)name,
                          .target = type == ENTRY_LINK ? "/etc" : NULL,
                          .type = type,
                          .mode = 0751,
                          .seconds = -5,
                          .nanoseconds = 999999999,
                          .epoch = 7};
    ASSERT_OK(directory_add(directory, &entry, &err));
    return &directory_entries(directory)[directory_size(directory) - 1];
}

static struct directory sample(void)
{
    struct directory directory = {.capacity = CAPACITY};
    ASSERT_OK(spans_add(&directory.stamps, (struct span){2, 4, 99}, &err));
    add(&directory, "a.txt", ENTRY_FILE);
    add(&directory, "a/link", ENTRY_LINK);
    add(&directory, "a", ENTRY_DIRECTORY);
    struct entry *file = add(&directory, "a/b/c", ENTRY_FILE);
    ASSERT_OK(directory_extend(&directory, file, 200, 100, &err));
    ASSERT_OK(directory_extend(&directory, file, 400, 150, &err));
    directory_sort(&directory);
    return directory;
}

/* Frees `directory`, and fills `decoded`. */
static status round_trip(struct directory *directory, struct directory *decoded, size_t cut)
{
    struct buffer bytes = {0};
    ASSERT_OK(directory_encode(directory, &bytes, &err));
    *decoded = (struct directory){.capacity = CAPACITY};
    status result = directory_decode(decoded, bytes.data, bytes.size - cut, SLOTS, &err);
    buffer_free(&bytes);
    directory_free(directory);
    return result;
}

START_TEST(it_comes_back_whole)
{
    struct directory directory = sample(), decoded;
    ASSERT_OK(round_trip(&directory, &decoded, 0));
    struct range tree = directory_find(&decoded, "a");
    ck_assert_uint_eq(tree.first, 0);
    ck_assert_uint_eq(tree.end, 3);
    const struct entry *file = &directory_entries(&decoded)[directory_find(&decoded, "a/b").first];
    ck_assert_str_eq(file->name, "a/b/c");
    ck_assert_uint_eq(file->size, 250);
    ck_assert_uint_eq(entry_extents(&decoded, file)[1].position, 400);
    ck_assert(file->mode == 0751 && file->seconds == -5 && file->nanoseconds == 999999999);
    ck_assert_uint_eq(file->epoch, 7);
    ck_assert_str_eq(file[1].target, "/etc");
    ck_assert_uint_eq(spans_stamp(&decoded.stamps, 5), 99);
    directory_free(&decoded);
}
END_TEST

START_TEST(names_that_could_escape_are_refused)
{
    static const char *const names[] = {"a/link/passwd", "../up", "/root", "a/../b", "z/", "a.txt"};
    struct directory directory = sample(), decoded;
    add(&directory, names[_i], ENTRY_FILE);
    directory_sort(&directory);
    ck_assert_int_eq(round_trip(&directory, &decoded, 0), ERR_CORRUPT);
    directory_free(&decoded);
}
END_TEST

START_TEST(extents_lie_in_stamped_slots)
{
    static const struct extent extents[] = {{.position = 150, .length = 100},
                                            {.position = 590, .length = 11},
                                            {.position = 300, .length = UINT64_MAX}};
    struct directory directory = sample(), decoded;
    ASSERT_OK(
        directory_add_extent(&directory, add(&directory, "z", ENTRY_FILE), &extents[_i], &err));
    ck_assert_int_eq(round_trip(&directory, &decoded, 0), ERR_CORRUPT);
    directory_free(&decoded);
}
END_TEST

START_TEST(pins_and_written_slots_come_back)
{
    struct directory directory = sample(), decoded;
    struct extent written = extent_of_slot(3, CAPACITY, (const uint8_t *)"abc", 3);
    struct extent lost = {.position = 560, .length = 9, .pin = PIN_LOST, .hash = {7}};
    ASSERT_OK(directory_add_extent(&directory, add(&directory, "z", ENTRY_FILE), &lost, &err));
    ASSERT_OK(directory_set_slot(&directory, &written, &err));
    directory.empty_stamp = 41;
    ASSERT_OK(round_trip(&directory, &decoded, 0));
    ck_assert_uint_eq(decoded.empty_stamp, 41);
    ck_assert_uint_eq(directory_array_size(&decoded), 1);
    ck_assert_int_eq(directory_array(&decoded)->pin, PIN_SET);
    ck_assert_mem_eq(directory_array(&decoded)->hash, "\xba\x78\x16\xbf", 4); /* FIPS 180's "abc" */
    const struct entry *file = &directory_entries(&decoded)[directory_find(&decoded, "z").first];
    ck_assert_int_eq(entry_extents(&decoded, file)->pin, PIN_LOST);
    ck_assert_mem_eq(entry_extents(&decoded, file)->hash, lost.hash, SHA256_BYTES);
    directory_free(&decoded);
}
END_TEST

/* An extent across two groups would never be checked against its hash. */
START_TEST(no_extent_crosses_a_group)
{
    /* One span of 100 slots, and one file, "f", with bytes 6300 to 6500. */
    static const uint8_t old[] = {1, 1, 1, 0, 100, 9,    0,  1,    'f', 0,
                                  0, 0, 0, 1, 1,   0x9c, 49, 0xc8, 1};
    struct directory directory = {.capacity = CAPACITY}, decoded = {.capacity = CAPACITY};
    ASSERT_OK(directory_decode(&directory, old, sizeof old, 100, &err));
    struct entry *file = directory_entries(&directory);
    ck_assert_uint_eq(file->extent_count, 2);
    ck_assert_uint_eq(entry_extents(&directory, file)[1].position, MAX_GROUP_SLOTS * CAPACITY);
    ck_assert(file->size == 200 && !directory_has_pin(&directory, PIN_SET));

    struct buffer bytes = {0};
    file->extent_count = 1;
    ((struct extent *)directory.extents.data)->length = 200;
    ASSERT_OK(directory_encode(&directory, &bytes, &err));
    ck_assert_int_eq(directory_decode(&decoded, bytes.data, bytes.size, 100, &err), ERR_CORRUPT);
    buffer_free(&bytes);
    directory_free(&directory);
    directory_free(&decoded);
}
END_TEST

START_TEST(a_short_or_newer_one_is_refused)
{
    struct directory decoded;
    for (size_t cut = 1; cut < 80; cut++) {
        struct directory directory = sample();
        ck_assert_int_eq(round_trip(&directory, &decoded, cut), ERR_CORRUPT);
        directory_free(&decoded);
    }
    ck_assert_int_eq(directory_decode(&decoded, (uint8_t[]){3, 0, 0}, 3, SLOTS, &err), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "newer"));
}
END_TEST

START_TEST(typed_names_are_cleaned)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    ASSERT_OK(name_clean(name, "/./a//.b/...//", &err));
    ck_assert_str_eq(name, "a/.b/...");
    ck_assert_int_eq(name_clean(name, "./", &err), ERR_INVALID);
    ck_assert_int_eq(name_clean(name, "a/..", &err), ERR_INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, it_comes_back_whole);
    tcase_add_loop_test(tests, names_that_could_escape_are_refused, 0, 6);
    tcase_add_loop_test(tests, extents_lie_in_stamped_slots, 0, 3);
    tcase_add_test(tests, pins_and_written_slots_come_back);
    tcase_add_test(tests, no_extent_crosses_a_group);
    tcase_add_test(tests, a_short_or_newer_one_is_refused);
    tcase_add_test(tests, typed_names_are_cleaned);
}
