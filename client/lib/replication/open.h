/* The first step of every command on a store or table that the home owns. */
#pragma once

#include "client/lib/replication/memory.h"

/* How a command holds the record. */
enum hold {
    HOLD_READ,   /* not at all, so the reader must follow changes; see memory_has_moved */
    HOLD_GLANCE, /* as HOLD_STILL but, if another command has the lock, without it */
    HOLD_STILL,  /* shared, which keeps changes out */
    HOLD_CHANGE, /* exclusively */
    HOLD_AGAIN,  /* exclusively, for a command that has let go: it waits past the timeout */
    HOLD_ANY,    /* exclusively, and even if its first change never finished */
    /* Exclusively, and the name may be new. The record then has only a name, a fresh id, epoch 1
     * and version 0; the caller fills it in and calls memory_connect. */
    HOLD_CREATE,
};

/* Locks and loads the record, connects, and finishes any change or handover that an earlier command
 * left half done. A reader takes the exclusive lock for that, and also keeps it if there is a
 * rotation to help along. Under HOLD_READ it does so only if nobody has the lock; otherwise it
 * takes a journalled change for done. `memory` starts as zeros or is resting, and is closed
 * even after a failure. */
MUST_USE status memory_open(struct memory *memory, struct home *home, const char *name,
                            enum hold hold, struct error *error);
/* Does that again for a memory that is open. It keeps the connections, if they are still the right
 * ones, but the last survey is out of date. */
MUST_USE status memory_relock(struct memory *memory, enum hold hold, struct error *error);
/* For a reader: whether another command has since changed or rotated the memory, moved it to other
 * daemons, or replaced the identity. */
bool memory_has_moved(struct memory *memory);
