#include "daemon/base/activity.h"

static _Thread_local struct activity *current;

void activity_init(struct activity *activity)
{
    *activity = (struct activity){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void activity_enter(struct activity *activity, struct runner *runner)
{
    if (!activity)
        return;
    *runner = (struct runner){.outer = current};
    current = activity;
    pthread_getcpuclockid(pthread_self(), &runner->clock); /* fails only for a dead thread */
    pthread_mutex_lock(&activity->lock);
    LIST_INSERT_HEAD(&activity->runners, runner, link);
    pthread_mutex_unlock(&activity->lock);
}

void activity_leave(struct activity *activity, struct runner *runner)
{
    if (!activity)
        return;
    pthread_mutex_lock(&activity->lock);
    LIST_REMOVE(runner, link);
    pthread_mutex_unlock(&activity->lock);
    activity->steps++;
    current = runner->outer;
}

struct activity *activity_of_thread(void)
{
    return current;
}

void activity_sample(struct activity *activity)
{
    struct runner *runner;
    pthread_mutex_lock(&activity->lock);
    LIST_FOREACH (runner, &activity->runners, link) {
        struct timespec used;
        if (clock_gettime(runner->clock, &used) == 0 &&
            (used.tv_sec != runner->used.tv_sec || used.tv_nsec != runner->used.tv_nsec)) {
            runner->used = used;
            activity->steps++;
        }
    }
    pthread_mutex_unlock(&activity->lock);
}
