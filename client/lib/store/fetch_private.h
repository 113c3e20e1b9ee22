/* Reads of a store's slots that hide from the daemons which slots are wanted. */
#pragma once

#include "client/lib/store/store.h"

/* What the daemons may learn of a private read. */
struct disclosure {
    bool scattered; /* an array's slots: they learn `count`. Otherwise a file's: its size class */
    uint64_t count;
};

/* Gives `sink` those of a tidy set of slots that are in use, in order. The set must hold the whole
 * of each extent that is wanted. `privacy` is as for ismr_get. */
MUST_USE status fetch_privately(struct store *store, const struct spans *slots, const char *privacy,
                                struct disclosure disclosure, slot_sink *sink, void *context,
                                struct error *error);
