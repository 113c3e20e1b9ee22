/* Waiting for another thread's request to the bucket. */
#pragma once

#include <pthread.h>
#include <stdint.h>

#include "common/base/clock.h"

/* Waits for `signal`, but only until clock_ms() reaches `end_ms`. */
static inline void wait_until(pthread_cond_t *signal, pthread_mutex_t *lock, uint64_t end_ms)
{
    struct timespec end = {(time_t)(end_ms / 1000), (long)(end_ms % 1000) * 1000000};
    pthread_cond_clockwait(signal, lock, CLOCK_MONOTONIC, &end);
}

/* For a loop that waits for a request, which always ends or fails in a bounded time. A client hears
 * of progress only while its thread uses the processor, so this wakes several times a second. */
static inline void wait_briefly(pthread_cond_t *signal, pthread_mutex_t *lock)
{
    wait_until(signal, lock, clock_ms() + 200);
}
