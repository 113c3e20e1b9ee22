#include "daemon/workers/assignment.h"

/* The finaliser of SplitMix64. It need only scatter its inputs, which no adversary chooses. */
static uint64_t scatter(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

void assign_items(struct item *items, size_t count, const struct member *members,
                  size_t member_count)
{
    uint64_t loads[MAX_MEMBERS] = {0}, total = 0;
    for (size_t i = 0; i < count; i++)
        total += items[i].weight;
    for (struct item *item = items; item < items + count; item++) {
        uint64_t key = scatter(item->key), best = 0;
        for (size_t i = 0; i < member_count; i++) {
            uint64_t score = scatter(key ^ members[i].name) | 1;
            if (score > best && loads[i] * member_count < total) {
                best = score;
                item->member = (uint16_t)i;
            }
        }
        loads[item->member] += item->weight;
    }
}
