/* Divides a number of threads among the jobs that share it. Any thread may call these. */
#pragma once

#include <pthread.h>

struct thread_share {
    pthread_mutex_t lock;
    pthread_cond_t freed;
    unsigned taken;
    _Atomic unsigned jobs; /* each job counts itself here for as long as it wants a share */
};

#define THREAD_SHARE_INIT                                                                          \
    {                                                                                              \
        .lock = PTHREAD_MUTEX_INITIALIZER, .freed = PTHREAD_COND_INITIALIZER                       \
    }

/* Waits until fewer than `threads` are taken, and then takes one job's share of them, or as much of
 * it as is free. Returns how many that is. */
unsigned thread_share_take(struct thread_share *share, unsigned threads);
void thread_share_give(struct thread_share *share, unsigned taken);
