/* The first step of every command on a store or table that the home owns. */
#pragma once

#include "client/lib/replication/memory.h"

/* How a command holds the record. */
enum hold {
    HOLD_READ,       /* shared with other readers */
    HOLD_GLANCE,     /* as HOLD_READ but, if another command has the lock, without it */
    HOLD_READ_AGAIN, /* as HOLD_READ, for a command that has let go: it waits past the timeout */
    HOLD_CHANGE,     /* exclusively */
    HOLD_ANY,        /* exclusively, and even if its first change never finished */
    /* Exclusively, and the name may be new. The record then has only a name, a fresh id, epoch 1
     * and version 0; the caller fills it in and calls memory_connect. */
    HOLD_CREATE,
};

/* Locks and loads the record, connects, and finishes any change or handover that an earlier command
 * left half done; a reader takes the exclusive lock for that. `memory` starts as zeros, and is
 * closed even after a failure. */
MUST_USE status memory_open(struct memory *memory, struct home *home, const char *name,
                            enum hold hold, struct error *error);
