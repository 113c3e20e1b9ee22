/* An amount of something, such as memory, that threads take shares of and give back. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct budget {
    pthread_mutex_t mutex;
    pthread_cond_t returned;
    uint64_t total, taken;
    struct waiter *first; /* of those who wait, in order of arrival */
};

/* All zeros is none. */
struct share {
    struct budget *budget;
    uint64_t amount;
};

#define BUDGET_OF(amount)                                                                          \
    (struct budget)                                                                                \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, .total = (amount)                     \
    }
#define UNTIL_FREE UINT64_MAX

/* Takes a share, in place of any that `share` was, and waits its turn for up to `limit_ms`. One
 * that is larger than the whole budget is granted once nobody else has any. */
bool share_take(struct share *share, struct budget *budget, uint64_t amount, uint64_t limit_ms);
/* Suits SCOPED. */
void share_return(struct share *share);

bool budget_has_waiters(struct budget *budget);

/* Waits on a condition until clock_ms reaches `deadline`. False if it has. */
bool wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline);
