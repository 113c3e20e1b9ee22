/* One attempt to verify or to repair all the replicas of a store or a table. It trusts no daemon's
 * word, only seals, hashes and signatures. repair.c sets it up and concludes it, and kind.h leads
 * to the steps in which stores and tables differ. */
#pragma once

#include "client/lib/replication/staging.h"
#include "client/lib/store/store.h"

/* What a checkup found on one daemon, in slots. */
struct tally {
    uint64_t bad, first_bad, repaired;
    uint64_t failed; /* of the bad, those that failed authentication; the rest only differ */
};

struct checkup {
    struct memory memory;
    struct store store; /* stays empty for a table, which has no directory and no suspects */
    bool repairing;     /* or else it only reads */
    bool accident; /* --trust: the owner takes the damage for an accident, and accepts its cost */

    /* Sets of daemons. In a move, one more peer follows the members: the daemon that leaves. */
    uint32_t members;     /* the record's servers */
    uint32_t moved;       /* the member that has changed in the record, though not yet on disk */
    uint32_t absent;      /* members that are out of reach */
    uint32_t current;     /* replicas that are in step: every slot of theirs is judged */
    uint32_t spare;       /* other readable replicas, which are read only if those do not suffice */
    uint32_t out_of_step; /* members in reach that need a whole copy */

    /* The findings. */
    struct tally tallies[MAX_SERVERS];
    struct spans lost; /* slots of users' data that no replica has */

    /* For a repair. */
    struct staging staging;          /* what is yet to be prepared and committed */
    uint64_t caught_up[MAX_SERVERS]; /* the slots that each was sent for being out of step */
    bool compared;      /* the replicas were found equal by their hashes, and not read through */
    uint32_t rewritten; /* members that are given a whole copy */
    bool relabelled;    /* the record's label has changed, so every member needs it */
    bool unmended;      /* nothing is written, so as not to give up what is lost */
};

/* Counts a slot that failed on a daemon or, if not `failed`, only differs from the other copies. */
void checkup_count(struct checkup *checkup, unsigned daemon, uint64_t slot, bool failed);
void checkup_end(struct checkup *checkup);

/* What progress reports call the work. */
static inline const char *checkup_task(const struct checkup *checkup)
{
    return checkup->repairing ? "repairing" : "verifying";
}
