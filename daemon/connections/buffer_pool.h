/* Bounds the memory of requests and replies in transit. A connection that finds no room waits its
 * turn, and is not read meanwhile. Input and output have separate pools, since a request holds the
 * one while it waits for the other. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

enum direction {
    INPUT,
    OUTPUT,
    DIRECTIONS
};

struct pool {
    uint64_t limit, used;
    TAILQ_HEAD(, account) line;
};

/* One connection's part of a pool. */
struct account {
    struct pool *pool;
    uint64_t held;
    bool in_line;
    TAILQ_ENTRY(account) link;
};

void pool_init(struct pool *pool, uint64_t limit);
/* Whether the account may hold `bytes` more. If the pool is why not, it now has a place in line. */
bool account_may_take(struct account *account, uint64_t bytes);
void account_set(struct account *account, uint64_t held);
void account_leave_line(struct account *account);
/* Whether the account holds memory that others are waiting for. */
bool account_in_the_way(const struct account *account);
