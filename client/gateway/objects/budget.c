#include "client/gateway/objects/budget.h"

#include "common/base/clock.h"

struct waiter {
    struct waiter *next;
};

bool wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, uint64_t deadline)
{
    struct timespec until = {(time_t)(deadline / 1000), (long)(deadline % 1000) * 1000000};
    return clock_ms() < deadline &&
           pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until) == 0;
}

static bool can_grant(const struct budget *budget, const struct waiter *waiter, uint64_t amount)
{
    return budget->first == waiter &&
           (budget->taken == 0 || budget->taken + amount <= budget->total);
}

/* The link that points to `waiter`, or with NULL the end of the line. */
static struct waiter **link_to(struct budget *budget, const struct waiter *waiter)
{
    struct waiter **link = &budget->first;
    while (*link != waiter)
        link = &(*link)->next;
    return link;
}

bool share_take(struct share *share, struct budget *budget, uint64_t amount, uint64_t limit_ms)
{
    uint64_t deadline = limit_ms == UNTIL_FREE ? INT64_MAX : clock_ms() + limit_ms;
    struct waiter self = {0};
    share_return(share);
    pthread_mutex_lock(&budget->mutex);
    *link_to(budget, NULL) = &self;
    while (!can_grant(budget, &self, amount) &&
           wait_until(&budget->returned, &budget->mutex, deadline))
        continue;
    bool granted = can_grant(budget, &self, amount);
    if (granted) {
        budget->taken += amount;
        *share = (struct share){budget, amount};
    }
    *link_to(budget, &self) = self.next;
    if (budget->first)
        pthread_cond_broadcast(&budget->returned);
    pthread_mutex_unlock(&budget->mutex);
    return granted;
}

void share_return(struct share *share)
{
    struct budget *budget = share->budget;
    if (!budget)
        return;
    pthread_mutex_lock(&budget->mutex);
    budget->taken -= share->amount;
    pthread_cond_broadcast(&budget->returned);
    pthread_mutex_unlock(&budget->mutex);
    *share = (struct share){0};
}

bool budget_has_waiters(struct budget *budget)
{
    pthread_mutex_lock(&budget->mutex);
    bool any = budget->first != NULL;
    pthread_mutex_unlock(&budget->mutex);
    return any;
}
