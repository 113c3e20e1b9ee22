/* What a command cannot arrange: writes in any order, and a target that changes during a get. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "client/lib/local/extract.h"
#include "client/lib/local/folder.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

static struct observer observer;

/* Lists files of four bytes, which have no stored owner, and enters a new empty directory. */
static void prepare(struct listing *listing, const char *const *names, uint32_t mode)
{
    char place[] = "XXXXXX";
    ck_assert(chdir(test_directory()) == 0 && mkdtemp(place) && chdir(place) == 0);
    for (; *names; names++) {
        struct entry entry = {.name = (char *)*names, .mode = mode, .size = 4};
        ASSERT_OK(listing_add(listing, &entry, &err));
    }
}

static size_t count_in(const char *path)
{
    SCOPED(folder_close) DIR *folder = folder_open(AT_FDCWD, path);
    size_t count = 0;
    ck_assert_ptr_nonnull(folder);
    while (folder_next(folder))
        count++;
    return count;
}

static void assert_content(const char *path, const char expected[4])
{
    char content[5];
    SCOPED(close_fd) int fd = open(path, O_RDONLY);
    ck_assert_int_eq(read(fd, content, sizeof content), 4);
    ck_assert_mem_eq(content, expected, 4);
}

START_TEST(writes_come_in_any_order)
{
    static const struct {
        size_t entry;
        uint64_t offset;
        uint8_t byte;
    } writes[] = {{1, 3, 'z'}, {0, 2, 'c'}, {1, 0, 'w'}, {0, 0, 'a'}};
    SCOPED(listing_free) struct listing listing = {0};
    SCOPED(extraction_end) struct extraction *extraction = NULL;
    prepare(&listing, (const char *[]){"t/a/b/f", "t/a.b/g", "t/h", NULL}, 0600);
    ASSERT_OK(extraction_begin(&extraction, &listing, "t", "out", (struct extract_options){0},
                               &observer, &err));
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        ASSERT_OK(extraction_write(extraction, writes[i].entry, writes[i].offset, &writes[i].byte,
                                   1, &err));
    ck_assert_int_ne(access("out", F_OK), 0);
    ASSERT_OK(extraction_finish(extraction, &err));
    assert_content("out/a/b/f", "a\0c\0");
    assert_content("out/a.b/g", "w\0\0z");
    assert_content("out/h", "\0\0\0\0");
    ck_assert_uint_eq(count_in("."), 1);
}
END_TEST

START_TEST(a_file_that_appears_meanwhile_stays_and_the_tree_is_taken_back)
{
    SCOPED(listing_free) struct listing listing = {0};
    struct extraction *extraction = NULL;
    char target[8];
    prepare(&listing, (const char *[]){"t/a/f", "t/b", "t/c", NULL}, 0600);
    ASSERT_OK(extraction_begin(&extraction, &listing, "t", ".", (struct extract_options){0},
                               &observer, &err));
    ck_assert_int_eq(symlink("theirs", "c"), 0);
    ck_assert_int_eq(extraction_finish(extraction, &err), ERR_INVALID);
    extraction_end(&extraction);
    ck_assert_uint_eq(count_in("."), 1);
    ck_assert_int_eq(readlink("c", target, sizeof target), 6);
}
END_TEST

START_TEST(a_link_that_appears_during_a_merge_is_not_followed)
{
    SCOPED(listing_free) struct listing listing = {0};
    struct extraction *extraction = NULL;
    prepare(&listing, (const char *[]){"t/d/f", NULL}, 0600);
    ck_assert(mkdir("out", 0700) == 0 && mkdir("out/d", 0700) == 0);
    ASSERT_OK(extraction_begin(&extraction, &listing, "t", "out",
                               (struct extract_options){.merge = true}, &observer, &err));
    ck_assert(rename("out/d", "outside") == 0 && symlink("../outside", "out/d") == 0);
    ck_assert_int_eq(extraction_finish(extraction, &err), ERR_INVALID);
    extraction_end(&extraction);
    ck_assert_uint_eq(count_in("outside"), 0);
    ck_assert_uint_eq(count_in("out"), 1);
}
END_TEST

START_TEST(root_drops_the_set_id_bits_of_an_unknown_owner)
{
    SCOPED(listing_free) struct listing listing = {0};
    SCOPED(extraction_end) struct extraction *extraction = NULL;
    struct stat info;
    prepare(&listing, (const char *[]){"f", NULL}, 06755);
    ASSERT_OK(extraction_begin(&extraction, &listing, "f", ".",
                               (struct extract_options){.archive = true}, &observer, &err));
    ASSERT_OK(extraction_finish(extraction, &err));
    ck_assert_int_eq(stat("f", &info), 0);
    ck_assert_uint_eq(info.st_mode & 07777, geteuid() == 0 ? 0755 : 06755);
}
END_TEST

START_TEST(nothing_is_made_under_a_file)
{
    SCOPED(listing_free) struct listing listing = {0};
    SCOPED(extraction_end) struct extraction *extraction = NULL;
    prepare(&listing, (const char *[]){"t/f", "t/f/g", NULL}, 0600);
    ck_assert_int_eq(extraction_begin(&extraction, &listing, "t", "out",
                                      (struct extract_options){0}, &observer, &err),
                     ERR_CORRUPT);
    ck_assert_uint_eq(count_in("."), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, writes_come_in_any_order);
    tcase_add_test(tests, a_file_that_appears_meanwhile_stays_and_the_tree_is_taken_back);
    tcase_add_test(tests, a_link_that_appears_during_a_merge_is_not_followed);
    tcase_add_test(tests, root_drops_the_set_id_bits_of_an_unknown_owner);
    tcase_add_test(tests, nothing_is_made_under_a_file);
}
