#include "daemon/base/thread_share.h"

#include <stdatomic.h>
#include <unistd.h>

#include "tests/unit/unit.h"

static struct thread_share share = THREAD_SHARE_INIT;
static atomic_uint latecomer_took;

START_TEST(a_job_takes_its_share_or_what_is_left)
{
    share.jobs = 1;
    ck_assert_uint_eq(thread_share_take(&share, 5), 5);
    thread_share_give(&share, 5);
    share.jobs = 2;
    ck_assert_uint_eq(thread_share_take(&share, 5), 3);
    ck_assert_uint_eq(thread_share_take(&share, 5), 2);
    thread_share_give(&share, 5);
}
END_TEST

static void *come_late(void *unused)
{
    latecomer_took = thread_share_take(&share, 1);
    return unused;
}

START_TEST(a_job_waits_while_every_thread_is_taken)
{
    pthread_t thread;
    share.jobs = 2;
    ck_assert_uint_eq(thread_share_take(&share, 1), 1);
    ck_assert_int_eq(pthread_create(&thread, NULL, come_late, NULL), 0);
    usleep(20000);
    ck_assert_uint_eq(latecomer_took, 0);
    thread_share_give(&share, 1);
    pthread_join(thread, NULL);
    ck_assert_uint_eq(latecomer_took, 1);
    thread_share_give(&share, 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_job_takes_its_share_or_what_is_left);
    tcase_add_test(tests, a_job_waits_while_every_thread_is_taken);
}
