#include "tests/unit/unit.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <sodium.h>

#include "common/base/bytes.h"

struct error err;
static char scratch[] = "/tmp/ismr-unit-XXXXXX";

static void seeded_bytes(void *const buffer, const size_t size)
{
    static atomic_uint_fast64_t calls;
    uint8_t seed[randombytes_SEEDBYTES] = {0};
    store64(seed, calls++);
    randombytes_buf_deterministic(buffer, size, seed);
}

static uint32_t seeded_word(void)
{
    uint32_t word;
    seeded_bytes(&word, sizeof word);
    return word;
}

static const char *seeded_name(void)
{
    return "seeded";
}

void test_skip(const char *reason, ...)
{
    /* Each case has a process of its own, and must be counted once however often it says so. */
    static atomic_flag said = ATOMIC_FLAG_INIT;
    if (atomic_flag_test_and_set(&said))
        return;
    char text[PATH_MAX];
    va_list arguments;
    va_start(arguments, reason);
    vsnprintf(text, sizeof text, reason, arguments);
    va_end(arguments);
    fprintf(stderr, "skipped: %s\n", text);
}

const char *test_data(const char *name)
{
    static char path[PATH_MAX];
    const char *folder = getenv("ISMR_TEST_DATA");
    snprintf(path, sizeof path, "%s/%s", folder ? folder : "../shared/data", name);
    if (access(path, R_OK) == 0)
        return path;
    test_skip("%s is absent", path);
    return NULL;
}

const char *test_directory(void)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/XXXXXX", scratch);
    ck_assert_ptr_nonnull(mkdtemp(path));
    return path;
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info, (void)type, (void)walk;
    return remove(path);
}

int main(void)
{
    static randombytes_implementation seeded = {
        .implementation_name = seeded_name, .random = seeded_word, .buf = seeded_bytes};
    if (randombytes_set_implementation(&seeded) != 0 || sodium_init() < 0 || !mkdtemp(scratch))
        return EXIT_FAILURE;

    Suite *suite = suite_create(program_invocation_short_name);
    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, 120);
    add_tests(tests);
    suite_add_tcase(suite, tests);

    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    return failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
