/* Bounds the memory of requests and replies in transit. A connection that finds no room waits its
 * turn, and is not read meanwhile. Input and output have separate pools, since a request holds
 * input memory while it waits for output memory. */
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
/* Whether the account may hold `bytes` more. If it may not because the pool is full or others are
 * ahead, it gets a place in line. One that is already over its own share gets none. */
bool account_may_take(struct account *account, uint64_t bytes);
/* Sets the bytes that the account holds, whether or not the pool has room for them. */
void account_set(struct account *account, uint64_t held);
void account_leave_line(struct account *account);
/* Whether the account holds memory that others are waiting for. */
bool account_in_the_way(const struct account *account);
