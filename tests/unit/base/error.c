/* Errors and their messages. */
#include <errno.h>
#include <string.h>

#include "tests/unit/unit.h"

START_TEST(a_message_can_wrap_the_one_before)
{
    errno = ENOSPC;
    ck_assert_int_eq(FAIL_ERRNO(&err, ERR_UNAVAILABLE, "cannot write %s", "a"), ERR_UNAVAILABLE);
    ck_assert_int_eq(err.system, ENOSPC);
    ck_assert_int_eq(FAIL(&err, ERR_CORRUPT, "store %d: %s", 7, err.message), ERR_CORRUPT);
    ck_assert_str_eq(err.message, "store 7: cannot write a: No space left on device");
    ck_assert_int_eq(err.status, ERR_CORRUPT);
    ck_assert_int_eq(err.system, 0);
}
END_TEST

START_TEST(a_long_message_is_cut_and_keeps_its_reason)
{
    error_set(&err, ERR_INVALID, ENOENT, "%5000d", 1);
    ck_assert_uint_eq(strlen(err.message), sizeof err.message - 1);
    ck_assert_ptr_nonnull(strstr(err.message, " ...: No such file or directory"));
}
END_TEST

static status two_steps(status first, int *steps)
{
    TRY((++*steps, first));
    ++*steps;
    return OK;
}

START_TEST(try_evaluates_once_and_stops_at_a_failure)
{
    int steps = 0;
    ck_assert_int_eq(two_steps(ERR_DENIED, &steps), ERR_DENIED);
    ck_assert_int_eq(steps, 1);
    ASSERT_OK(two_steps(OK, &steps));
    ck_assert_int_eq(steps, 3);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_message_can_wrap_the_one_before);
    tcase_add_test(tests, a_long_message_is_cut_and_keeps_its_reason);
    tcase_add_test(tests, try_evaluates_once_and_stops_at_a_failure);
}
