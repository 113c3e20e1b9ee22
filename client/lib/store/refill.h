/* Brings replicas up to date by copying to them, from a sound one, the slots that they lack.
 *
 * The directory says which version wrote each slot, so a replica at an earlier version needs only
 * the newer slots. A long copy is committed in steps. Between those the replica is at version 0,
 * and its label says how far the copy has come, so the next attempt goes on from there. A daemon
 * that lies about any of this spoils only its own replica, as it always could. */
#pragma once

#include "client/lib/store/store.h"

struct refill {
    uint32_t targets; /* daemons in reach */
    uint32_t whole;   /* those of them that get every slot, whatever version they report */

    /* The results. */
    uint32_t done;
    uint64_t copied[MAX_SERVERS]; /* slots */
};

/* Copies from `source`, which is in step, and surveys the targets again. If the source proves
 * unsound or drops out, the call still succeeds, but some targets are not `done`. */
MUST_USE status refill_from(struct store *store, unsigned source, struct refill *refill,
                            struct error *error);
/* Tries one daemon after another that is in step and no suspect, until all targets are done. */
MUST_USE status refill_from_any(struct store *store, struct refill *refill, struct error *error);
/* The daemons that could not take a copy of the store as it is, with its discarded slots. */
uint32_t refill_too_old(const struct memory *memory);

/* For a memory's `refill`. */
MUST_USE status refill_lagging(struct memory *memory, uint32_t daemons, struct error *error);
