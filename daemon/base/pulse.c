#include "daemon/base/pulse.h"

void pulse_init(struct pulse *pulse)
{
    *pulse = (struct pulse){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void pulse_enter(struct pulse *pulse, struct runner *runner)
{
    if (!pulse)
        return;
    *runner = (struct runner){0};
    pthread_getcpuclockid(pthread_self(), &runner->clock); /* fails only for a dead thread */
    pthread_mutex_lock(&pulse->lock);
    LIST_INSERT_HEAD(&pulse->runners, runner, link);
    pthread_mutex_unlock(&pulse->lock);
}

void pulse_leave(struct pulse *pulse, struct runner *runner)
{
    if (!pulse)
        return;
    pthread_mutex_lock(&pulse->lock);
    LIST_REMOVE(runner, link);
    pthread_mutex_unlock(&pulse->lock);
    pulse->beats++;
}

void pulse_take(struct pulse *pulse)
{
    struct runner *runner;
    pthread_mutex_lock(&pulse->lock);
    LIST_FOREACH (runner, &pulse->runners, link) {
        struct timespec used;
        if (clock_gettime(runner->clock, &used) == 0 &&
            (used.tv_sec != runner->used.tv_sec || used.tv_nsec != runner->used.tv_nsec)) {
            runner->used = used;
            pulse->beats++;
        }
    }
    pthread_mutex_unlock(&pulse->lock);
}
