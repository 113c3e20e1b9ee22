/* Placeholders for closed standard streams. Each case has a process of its own. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "common/base/standard_streams.h"
#include "tests/unit/unit.h"

static unsigned closed_streams(void)
{
    unsigned closed = 0;
    for (int fd = 0; fd < 3; fd++)
        closed |= (unsigned)(fcntl(fd, F_GETFD) < 0) << fd;
    return closed;
}

static void close_streams(unsigned which)
{
    for (int fd = 0; fd < 3; fd++)
        if (which >> fd & 1)
            close(fd);
}

START_TEST(closed_streams_are_filled_until_the_last_release)
{
    unsigned closed = closed_streams() | (unsigned)_i;
    close_streams(closed);
    ck_assert(standard_streams_hold() && standard_streams_hold());
    ck_assert_int_gt(open("/dev/null", O_RDONLY), STDERR_FILENO);
    standard_streams_release();
    ck_assert_uint_eq(closed_streams(), 0);
    standard_streams_release();
    ck_assert_uint_eq(closed_streams(), closed);
}
END_TEST

START_TEST(a_placeholder_is_as_useless_as_a_closed_stream)
{
    char byte = 0;
    close(STDIN_FILENO);
    ck_assert(standard_streams_hold());
    ck_assert(read(STDIN_FILENO, &byte, 1) == -1 && errno == EBADF);
    ck_assert(write(STDIN_FILENO, &byte, 1) == -1 && errno == EBADF);
    ck_assert_int_eq(open("/dev/stdin", O_RDONLY), -1);
    ck_assert_int_eq(fcntl(STDIN_FILENO, F_GETFD), FD_CLOEXEC);
}
END_TEST

START_TEST(a_release_spares_what_replaced_a_placeholder)
{
    close(STDIN_FILENO);
    ck_assert(standard_streams_hold());
    ck_assert_int_eq(dup2(open("/dev/null", O_RDONLY), STDIN_FILENO), STDIN_FILENO);
    standard_streams_release();
    ck_assert_uint_eq(closed_streams() & 1, 0);
}
END_TEST

START_TEST(a_refill_acts_only_under_a_hold)
{
    close(STDIN_FILENO);
    ck_assert(standard_streams_refill());
    ck_assert_uint_eq(closed_streams() & 1, 1);
    ck_assert(standard_streams_hold());
    close(STDIN_FILENO);
    ck_assert(standard_streams_refill());
    ck_assert_uint_eq(closed_streams(), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, closed_streams_are_filled_until_the_last_release, 0, 8);
    tcase_add_test(tests, a_placeholder_is_as_useless_as_a_closed_stream);
    tcase_add_test(tests, a_release_spares_what_replaced_a_placeholder);
    tcase_add_test(tests, a_refill_acts_only_under_a_hold);
}
