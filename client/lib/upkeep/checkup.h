/* One attempt to verify or to repair all the replicas of a store or a table. It trusts no daemon's
 * word, only seals, hashes and signatures. repair.c sets it up and concludes it. */
#pragma once

#include "client/lib/replication/staging.h"
#include "client/lib/store/store.h"
#include "client/lib/upkeep/report.h"

struct checkup {
    struct store store; /* of a table, only `replicas` is used */
    bool trust;         /* the owner takes the damage for an accident, and accepts what it cost */

    /* Sets of daemons. In a move, one more peer follows the members: the daemon that leaves. */
    uint32_t members; /* the record's servers */
    uint32_t moved;   /* the member that has changed in the record, though not yet on disk */
    uint32_t absent;  /* members that are out of reach */
    uint32_t current; /* replicas that are in step: every slot of theirs is judged */
    uint32_t spare;   /* others that can be read, which they are if those do not suffice */
    uint32_t lagging; /* members in reach that are not in step, and so need a whole copy */

    /* The findings. */
    struct tally tallies[MAX_SERVERS];
    struct spans lost; /* slots of users' data that no replica has */

    /* For a repair. */
    struct staging staging; /* what is yet to be prepared and committed */
    uint32_t rewritten;     /* members that are given a whole copy */
    bool hinted;            /* it is a table whose readers keep hints */
    bool unmended;          /* nothing is written, so as not to give up what is lost */
};

/* Both only read, unless the replicas are held for a repair. */
MUST_USE status checkup_table(struct checkup *checkup, struct error *error);
/* The store's directory must be loaded. */
MUST_USE status checkup_store(struct checkup *checkup, struct error *error);

/* Starts the staging anew, with an empty memory on each of `daemons`. */
MUST_USE status checkup_rewrite(struct checkup *checkup, uint32_t daemons, struct error *error);
/* Counts a slot that failed on a daemon or, if not `failed`, only differs from the other copies. */
void checkup_count(struct checkup *checkup, unsigned daemon, uint64_t slot, bool failed);

static inline const char *checkup_task(const struct checkup *checkup)
{
    return checkup->store.replicas.repairing ? "repairing" : "verifying";
}
