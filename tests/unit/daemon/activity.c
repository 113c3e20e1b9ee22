#include "daemon/base/activity.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

#include "tests/unit/unit.h"

static struct activity activity;
static sem_t entered, disk;
static atomic_bool computed;

static void *wait_and_then_compute(void *unused)
{
    struct runner runner;
    activity_enter(&activity, &runner);
    sem_post(&entered);
    sem_wait(&disk);
    while (!computed)
        continue;
    activity_leave(&activity, &runner);
    return unused;
}

static bool advances(void)
{
    uint64_t before = activity.steps;
    usleep(2000);
    activity_sample(&activity);
    return activity.steps > before;
}

/* A activity that never stops, or never starts again, ends this by the test's timeout. */
START_TEST(a_thread_advances_while_it_runs_and_not_while_it_is_stuck)
{
    pthread_t thread;
    activity_init(&activity);
    sem_init(&entered, 0, 0);
    sem_init(&disk, 0, 0);
    ck_assert(!advances());
    ck_assert_int_eq(pthread_create(&thread, NULL, wait_and_then_compute, NULL), 0);
    sem_wait(&entered);
    for (unsigned still = 0; still < 10;)
        still = advances() ? 0 : still + 1;

    sem_post(&disk);
    for (unsigned seen = 0; seen < 10;)
        seen += advances();

    uint64_t before = activity.steps;
    computed = true;
    pthread_join(thread, NULL);
    ck_assert_uint_gt(activity.steps, before);
    ck_assert(!advances());
}
END_TEST

START_TEST(a_thread_knows_what_it_works_for)
{
    struct activity inner;
    struct runner runners[2];
    activity_init(&activity);
    activity_init(&inner);
    activity_enter(&activity, &runners[0]);
    activity_enter(&inner, &runners[1]);
    ck_assert_ptr_eq(activity_of_thread(), &inner);
    activity_leave(&inner, &runners[1]);
    ck_assert_ptr_eq(activity_of_thread(), &activity);
    activity_leave(&activity, &runners[0]);
    ck_assert_ptr_null(activity_of_thread());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_thread_knows_what_it_works_for);
    tcase_add_test(tests, a_thread_advances_while_it_runs_and_not_while_it_is_stuck);
}
