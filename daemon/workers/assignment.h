/* Deals items among workers by rendezvous hashing, with a bound on each worker's load. So the loads
 * are even, and when a worker comes or goes, or an item does, few of the others move. */
#pragma once

#include <stddef.h>

#include "daemon/workers/member.h"

struct item {
    uint64_t key; /* stays the same for as long as the item's data does */
    uint64_t weight;
    uint16_t member; /* receives the index of its worker */
};

/* Each item in turn goes to the member that scores highest for it, of those that still have less
 * than the mean load. So no load passes the mean by a whole item. There must be some member, and no
 * weight may be 0. */
void assign_items(struct item *items, size_t count, const struct member *members,
                  size_t member_count);
