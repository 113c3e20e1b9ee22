#include "daemon/storage/right_of_way.h"

#include <uv.h>

#include "common/base/bytes.h"
#include "common/base/clock.h"

#define LINGER_MS 10

struct right_of_way *right_of_way_claim(struct right_of_way *way)
{
    way->claims++;
    return way;
}

void right_of_way_release(struct right_of_way **way)
{
    (*way)->until_ms = clock_ms() + LINGER_MS;
    (*way)->claims--;
}

void right_of_way_yield(const struct right_of_way *way, uint64_t *patience_ms)
{
    uint64_t now = clock_ms(), end = now + *patience_ms;
    for (; now < end && (way->claims > 0 || now < way->until_ms); now = clock_ms())
        uv_sleep(1);
    *patience_ms = end - min64(now, end);
}
