/* Durable private files. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "common/base/thread.h"
#include "tests/unit/unit.h"

static void enter_directory(void)
{
    ck_assert_int_eq(chdir(test_directory()), 0);
}

static void put(const char *path, const char *text, unsigned flags)
{
    ASSERT_OK(file_write(path, text, strlen(text), flags, &err));
}

static void assert_holds(const char *path, const char *text)
{
    SCOPED(buffer_free) struct buffer content = {0};
    ASSERT_OK(file_read(path, KIB, &content, &err));
    ck_assert_uint_eq(content.size, strlen(text));
    ck_assert_mem_eq(content.data, text, content.size);
}

static void assert_overwritten(int fd, size_t size)
{
    uint8_t content[64], zeros[64] = {0};
    ck_assert_int_eq(pread(fd, content, sizeof content, 0), (ssize_t)size);
    ck_assert_mem_eq(content, zeros, size);
}

static unsigned mode_of(const char *path)
{
    struct stat info;
    ck_assert_int_eq(stat(path, &info), 0);
    return info.st_mode & 0777;
}

START_TEST(a_write_replaces_the_file_privately)
{
    umask(0);
    put("f", "the first", 0);
    put("f.new", "left by a crash", 0);
    put("f", "second", 0);
    assert_holds("f", "second");
    ck_assert_uint_eq(mode_of("f"), 0600);
    ck_assert_int_ne(access("f.new", F_OK), 0);
}
END_TEST

START_TEST(an_exclusive_write_keeps_what_is_there)
{
    put("f", "first", FILE_EXCLUSIVE);
    ck_assert_int_eq(file_write("f", "x", 1, FILE_EXCLUSIVE, &err), ERR_INVALID);
    ck_assert_int_eq(err.system, EEXIST);
    assert_holds("f", "first");
}
END_TEST

START_TEST(a_failed_write_keeps_the_old_secret)
{
    static const uint8_t large[2 * MIB];
    put("f", "old key", FILE_SECRET);
    signal(SIGXFSZ, SIG_IGN);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, MIB}), 0);
    ck_assert_int_eq(file_write("f", large, sizeof large, FILE_SECRET, &err), ERR_UNAVAILABLE);
    ck_assert_int_eq(err.system, EFBIG);
    assert_holds("f", "old key");
    ck_assert_int_ne(access("f.new", F_OK), 0);
}
END_TEST

START_TEST(a_replaced_secret_is_overwritten)
{
    put("f", "old key", FILE_SECRET);
    SCOPED(close_fd) int old = open("f", O_RDONLY);
    put("f", "new key", FILE_SECRET);
    assert_overwritten(old, 7);
    assert_holds("f", "new key");
}
END_TEST

START_TEST(erasing_overwrites_the_file_and_its_draft)
{
    put("f", "token", 0);
    put("f.new", "draft", 0);
    SCOPED(close_fd) int file = open("f", O_RDONLY);
    SCOPED(close_fd) int draft = open("f.new", O_RDONLY);
    ASSERT_OK(file_erase("f", &err));
    assert_overwritten(file, 5);
    assert_overwritten(draft, 5);
    ck_assert(access("f", F_OK) != 0 && access("f.new", F_OK) != 0);
    ASSERT_OK(file_erase("f", &err));
}
END_TEST

START_TEST(erasing_spares_content_with_another_name)
{
    put("backup", "key", 0);
    ck_assert(link("backup", "hard") == 0 && symlink("backup", "soft") == 0);
    ASSERT_OK(file_erase("hard", &err));
    ASSERT_OK(file_erase("soft", &err));
    assert_holds("backup", "key");
}
END_TEST

static void create_once(void *context, unsigned worker, size_t index)
{
    (void)worker, (void)index;
    struct error error;
    if (file_write("f", "mine", 4, FILE_EXCLUSIVE, &error) == OK)
        ++*(atomic_uint *)context;
}

START_TEST(one_of_many_exclusive_writers_wins)
{
    atomic_uint winners = 0;
    parallel_for(8, 8, create_once, &winners);
    ck_assert_uint_eq(winners, 1);
    assert_holds("f", "mine");
}
END_TEST

/* Large, so that reading it takes long enough for an overwrite to begin. */
static uint8_t secret[256 * KIB];

static void *replace_and_erase(void *done)
{
    struct error error;
    for (unsigned round = 1; round <= 150; round++) {
        ignore(file_write("f", secret, sizeof secret, FILE_SECRET | FILE_CACHE, &error));
        if (round % 10 == 0)
            ignore(file_erase("f", &error));
    }
    *(atomic_bool *)done = true;
    return NULL;
}

START_TEST(a_reader_never_sees_a_secret_being_overwritten)
{
    SCOPED(buffer_free) struct buffer content = {0};
    atomic_bool done = false;
    unsigned spoilt = 0;
    pthread_t writer;
    memset(secret, 1, sizeof secret);
    ck_assert_int_eq(thread_start(&writer, replace_and_erase, &done), 0);
    while (!done) {
        status result = file_read("f", MIB, &content, &err);
        if (result != ERR_NOT_FOUND)
            spoilt += result != OK || content.size != sizeof secret ||
                      memcmp(content.data, secret, sizeof secret) != 0;
    }
    pthread_join(writer, NULL);
    ck_assert_uint_eq(spoilt, 0);
}
END_TEST

START_TEST(a_file_without_a_name_is_read_through_its_descriptor)
{
    char path[PATH_MAX];
    SCOPED(close_fd) int fd = memfd_create("key", 0);
    ASSERT_OK(fd_write(fd, "key", 3, "it", &err));
    ASSERT_OK(path_format(path, &err, "/dev/fd/%d", fd));
    assert_holds(path, "key");
}
END_TEST

START_TEST(a_read_tells_its_failures_apart)
{
    SCOPED(buffer_free) struct buffer content = {0};
    ck_assert_int_eq(file_read("absent", KIB, &content, &err), ERR_NOT_FOUND);
    ck_assert_ptr_nonnull(strstr(err.message, "absent"));
    ck_assert_int_eq(file_read(".", KIB, &content, &err), ERR_UNAVAILABLE);
    put("f", "12345", FILE_CACHE);
    ASSERT_OK(file_read("f", 5, &content, &err));
    ck_assert_int_eq(file_read("f", 4, &content, &err), ERR_INVALID);
    ck_assert_int_eq(file_read("/dev/zero", MIB, &content, &err), ERR_INVALID);
}
END_TEST

START_TEST(directories_are_made_private_with_their_parents)
{
    umask(0);
    ASSERT_OK(directory_make("a//b/c/", &err));
    ASSERT_OK(directory_make("a/b", &err));
    ck_assert(mode_of("a") == 0700 && mode_of("a/b/c") == 0700);
    put("a/file", "", FILE_CACHE);
    ck_assert_int_eq(directory_make("a/file", &err), ERR_UNAVAILABLE);
}
END_TEST

START_TEST(a_long_path_is_refused_and_not_cut)
{
    char path[PATH_MAX];
    ASSERT_OK(path_format(path, &err, "%*d", PATH_MAX - 1, 1));
    ck_assert_int_eq(path_format(path, &err, "%*d", PATH_MAX, 1), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "the limit is 4095 bytes"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, enter_directory, NULL);
    tcase_add_test(tests, a_write_replaces_the_file_privately);
    tcase_add_test(tests, an_exclusive_write_keeps_what_is_there);
    tcase_add_test(tests, a_failed_write_keeps_the_old_secret);
    tcase_add_test(tests, a_replaced_secret_is_overwritten);
    tcase_add_test(tests, erasing_overwrites_the_file_and_its_draft);
    tcase_add_test(tests, erasing_spares_content_with_another_name);
    tcase_add_test(tests, one_of_many_exclusive_writers_wins);
    tcase_add_test(tests, a_reader_never_sees_a_secret_being_overwritten);
    tcase_add_test(tests, a_file_without_a_name_is_read_through_its_descriptor);
    tcase_add_test(tests, a_read_tells_its_failures_apart);
    tcase_add_test(tests, directories_are_made_private_with_their_parents);
    tcase_add_test(tests, a_long_path_is_refused_and_not_cut);
}
