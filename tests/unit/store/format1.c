/* How a directory of format 1 becomes entries and extents, and each way in which it is refused. */
#include "client/lib/directory/format1.h"

#include "common/base/scope.h"
#include "tests/unit/unit.h"

enum {
    CAPACITY = 10,
    SLOTS = 100,
    PAGE_SLOT = 90,
    VERSION = 6,
    HEADER_BYTES = 21
};

#define BYTES(literal)                                                                             \
    {                                                                                              \
        (const uint8_t *)(literal), sizeof(literal) - 1                                            \
    }
#define SLICE(literal) ((struct slice)BYTES(literal))

/* Slots 0 to 3 have stamp 5, slots 4 to 69 stamp 6, and slot 80 stamp 7. */
#define SPANS "\0\4\5\4\102\6\120\1\7"
#define WITH_ENTRIES(count) "\1\3" count SPANS
/* An entry's fields from its type to its epoch. */
#define FILE_FIELDS "\0\7\1\2\3"
#define DIRECTORY_FIELDS "\1\7\1\2\3"
#define LINK_FIELDS "\2\7\1\2\3"

static void append_page(struct buffer *image, uint8_t level, uint64_t slot, struct slice data)
{
    uint8_t header[HEADER_BYTES] = {level, [9] = 9};
    store64(header + 1, slot);
    store32(header + 17, (uint32_t)data.size);
    ASSERT_OK(buffer_append(image, header, sizeof header, &err));
    ASSERT_OK(buffer_append(image, data.data, data.size, &err));
}

static status open_image(struct directory *directory, const struct buffer *image,
                         uint64_t array_slots)
{
    directory_free(directory);
    directory->tree.capacity = CAPACITY;
    return format1_open(directory, image, (struct store_shape){SLOTS, array_slots, VERSION}, &err);
}

static status open_string(struct directory *directory, struct slice string, uint64_t array_slots)
{
    SCOPED(buffer_free) struct buffer image = {0};
    append_page(&image, 1, PAGE_SLOT, SLICE("addresses"));
    for (size_t at = 0; at < string.size; at += CAPACITY)
        append_page(&image, 0, PAGE_SLOT + 1 + at / CAPACITY,
                    (struct slice){string.data + at, min64(CAPACITY, string.size - at)});
    return open_image(directory, &image, array_slots);
}

/* Each of `expected` is a position, a length and a stamp. */
static void check_extents(struct directory *directory, const struct span *expected, size_t count)
{
    SCOPED(expectation_free) struct expectation all = {.capacity = CAPACITY};
    ASSERT_OK(directory_all_extents(directory, 0, &all, &err));
    const struct extent *found = expectation_from(&all, 0);
    ck_assert_int_gt(expectation_end(&all) - found, (ptrdiff_t)count);
    for (size_t i = 0; i < count; i++, found++) {
        ck_assert_uint_eq(found->position, expected[i].first);
        ck_assert_uint_eq(found->length, expected[i].count);
        ck_assert_uint_eq(found->stamp, expected[i].stamp);
        ck_assert(found->pin == PIN_NONE && found->version == VERSION && !found->is_page);
    }
    ck_assert(found->is_page && found->position / CAPACITY == PAGE_SLOT);
}

/* The file has bytes 5 to 662, and 800 to 803. */
static const struct slice sample =
    BYTES(WITH_ENTRIES("\3") "\0\1a" DIRECTORY_FIELDS "\1\2/b" FILE_FIELDS "\2\5\222\5\240\6\4"
                             "\1\1-" LINK_FIELDS "\4/etc");

START_TEST(entries_keep_their_fields_and_have_no_owner)
{
    SCOPED(directory_free) struct directory directory = {0};
    SCOPED(listing_free) struct listing listing = {0};
    ASSERT_OK(open_string(&directory, sample, 0));
    ck_assert(directory.is_old && directory.rewritten == VERSION && directory.empty_stamp == 0);
    ASSERT_OK(directory_list(&directory, NULL, &listing, &err));
    ck_assert_uint_eq(listing_size(&listing), 3);
    const struct entry *file = &listing_entries(&listing)[1];
    ck_assert_str_eq(file->name, "a/b");
    ck_assert(file->mode == 7 && file->seconds == 1 && file->nanoseconds == 2 && file->epoch == 3);
    ck_assert(!file->has_owner && file->size == 662 && file->run_count == 2);
    ck_assert_uint_eq(entry_runs(&listing, file)[1].position, 800);
    ck_assert_str_eq(listing_last(&listing)->name, "a-");
    ck_assert_str_eq(listing_last(&listing)->target, "/etc");
}
END_TEST

START_TEST(a_run_is_cut_at_shared_slots_stamps_and_groups)
{
    static const struct span expected[] = {{5, 5, 5},    {10, 30, 5}, {40, 600, 6},
                                           {640, 20, 6}, {660, 3, 6}, {800, 4, 7}};
    SCOPED(directory_free) struct directory directory = {0};
    ASSERT_OK(open_string(&directory, sample, 0));
    check_extents(&directory, expected, COUNT_OF(expected));
    ck_assert_uint_eq(spans_total(&directory.occupied), 71 + 1 + divide_up(sample.size, CAPACITY));
}
END_TEST

START_TEST(each_written_slot_of_an_array_becomes_an_extent)
{
    static const struct span expected[] = {{20, 10, 5}, {30, 10, 5}, {70, 10, 6}};
    SCOPED(directory_free) struct directory directory = {0};
    ASSERT_OK(open_string(&directory, SLICE("\1\2\0\2\2\5\7\1\6"), 9));
    check_extents(&directory, expected, COUNT_OF(expected));
    ck_assert_uint_eq(spans_total(&directory.occupied), 9 + 2);
}
END_TEST

#define ONE_ENTRY WITH_ENTRIES("\1")
#define TWO_ENTRIES WITH_ENTRIES("\2")

static const struct {
    const char *fault;
    struct slice string;
} bad_strings[] = {
    {"another format", BYTES("\2\0\0")},
    {"bytes after the end", BYTES("\1\0\0\0")},
    {"an empty span", BYTES("\1\1\0\0\0\5")},
    {"stamp 0", BYTES("\1\1\0\0\1\0")},
    {"spans that overlap", BYTES("\1\2\0\0\2\5\1\1\6")},
    {"a span that ends past the last slot", BYTES("\1\1\0\143\2\5")},
    {"a span that starts past the last slot", BYTES("\1\1\0\145\1\5")},
    {"no name", BYTES(ONE_ENTRY "\0\0" DIRECTORY_FIELDS)},
    {"more shared bytes than there were", BYTES(ONE_ENTRY "\1\1x" DIRECTORY_FIELDS)},
    {"two dots", BYTES(ONE_ENTRY "\0\4../x" DIRECTORY_FIELDS)},
    {"an absolute name", BYTES(ONE_ENTRY "\0\2/x" DIRECTORY_FIELDS)},
    {"a zero in a name", BYTES(ONE_ENTRY "\0\3x\0y" DIRECTORY_FIELDS)},
    {"the type", BYTES(ONE_ENTRY "\0\1x\3\7\1\2\3")},
    {"the mode", BYTES(ONE_ENTRY "\0\1x\1\200\40\1\2\3")},
    {"no target", BYTES(ONE_ENTRY "\0\1x" LINK_FIELDS "\0")},
    {"an empty run", BYTES(ONE_ENTRY "\0\1x" FILE_FIELDS "\1\0\0")},
    {"runs that descend", BYTES(ONE_ENTRY "\0\1x" FILE_FIELDS "\2\5\1\4\1")},
    {"a run between the spans", BYTES(ONE_ENTRY "\0\1x" FILE_FIELDS "\1\273\5\2")},
    {"a run past the spans", BYTES(ONE_ENTRY "\0\1x" FILE_FIELDS "\1\240\6\13")},
    {"a name twice", BYTES(TWO_ENTRIES "\0\1x" DIRECTORY_FIELDS "\0\1x" DIRECTORY_FIELDS)},
    {"a slash after a dash",
     BYTES(TWO_ENTRIES "\0\2x-" DIRECTORY_FIELDS "\1\2/y" DIRECTORY_FIELDS)},
    {"under a file", BYTES(TWO_ENTRIES "\0\1x" FILE_FIELDS "\0\1\2/y" DIRECTORY_FIELDS)},
    {"under a link", BYTES(TWO_ENTRIES "\0\1x" LINK_FIELDS "\1/\1\2/y" DIRECTORY_FIELDS)},
};

START_TEST(a_bad_string_is_refused)
{
    SCOPED(directory_free) struct directory directory = {0};
    ck_assert_msg(open_string(&directory, bad_strings[_i].string, 0) == ERR_CORRUPT, "accepted: %s",
                  bad_strings[_i].fault);
}
END_TEST

START_TEST(a_string_that_is_cut_short_is_refused)
{
    SCOPED(directory_free) struct directory directory = {0};
    for (size_t size = 0; size < sample.size; size++)
        ck_assert_int_eq(open_string(&directory, (struct slice){sample.data, size}, 0),
                         ERR_CORRUPT);
}
END_TEST

START_TEST(a_bad_image_is_refused)
{
    SCOPED(directory_free) struct directory directory = {0};
    SCOPED(buffer_free) struct buffer image = {0};
    append_page(&image, 0, SLOTS - 1, SLICE("\1\0\0"));
    ASSERT_OK(open_image(&directory, &image, 0));
    image.data[1]++;
    ck_assert_int_eq(open_image(&directory, &image, 0), ERR_CORRUPT);
    image.data[1]--;
    image.data[9] = 0;
    ck_assert_int_eq(open_image(&directory, &image, 0), ERR_CORRUPT);
    image.data[9] = 1;
    while (image.size > 0) {
        image.size--;
        ck_assert_int_eq(open_image(&directory, &image, 0), ERR_CORRUPT);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, entries_keep_their_fields_and_have_no_owner);
    tcase_add_test(tests, a_run_is_cut_at_shared_slots_stamps_and_groups);
    tcase_add_test(tests, each_written_slot_of_an_array_becomes_an_extent);
    tcase_add_loop_test(tests, a_bad_string_is_refused, 0, COUNT_OF(bad_strings));
    tcase_add_test(tests, a_string_that_is_cut_short_is_refused);
    tcase_add_test(tests, a_bad_image_is_refused);
}
