#include "daemon/connections/buffer_pool.h"

#include "common/base/bytes.h"

/* Every connection may hold this much outside the pool, so that small requests never wait. */
#define FREE_BYTES (32 * KIB)

static uint64_t charge(uint64_t held)
{
    return held > FREE_BYTES ? held : 0;
}

void pool_init(struct pool *pool, uint64_t limit)
{
    *pool = (struct pool){.limit = limit};
    TAILQ_INIT(&pool->line);
}

void account_leave_line(struct account *account)
{
    if (account->in_line)
        TAILQ_REMOVE(&account->pool->line, account, link);
    account->in_line = false;
}

bool account_may_take(struct account *account, uint64_t bytes)
{
    struct pool *pool = account->pool;
    uint64_t mine = charge(account->held), wanted = charge(account->held + bytes);
    bool within_share = mine == 0 || wanted <= pool->limit - pool->limit / 4;
    bool turn = TAILQ_EMPTY(&pool->line) || TAILQ_FIRST(&pool->line) == account;
    /* A request or reply that is larger than the whole pool is let through when the pool is
     * empty. */
    bool fits = pool->used == 0 || pool->used - mine + wanted <= pool->limit;
    if (wanted == 0 || !within_share || (turn && fits)) {
        account_leave_line(account);
        return within_share;
    }
    if (!account->in_line)
        TAILQ_INSERT_TAIL(&pool->line, account, link);
    account->in_line = true;
    return false;
}

void account_set(struct account *account, uint64_t held)
{
    account->pool->used += charge(held) - charge(account->held);
    account->held = held;
}

bool account_in_the_way(const struct account *account)
{
    const struct account *first = TAILQ_FIRST(&account->pool->line);
    return charge(account->held) > 0 && first && (first != account || TAILQ_NEXT(first, link));
}
