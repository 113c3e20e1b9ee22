/* Reads of a store's slots that hide from the daemons which slots are wanted. */
#pragma once

#include "client/lib/store/store.h"

/* What the daemons may learn of a private read. */
struct disclosure {
    bool scattered; /* an array's slots: they learn `count`. Otherwise a file's: its size class */
    uint64_t count;
};

/* Reads a tidy set of slots, as store_fetch does. `privacy` is as for ismr_get: if it is NULL the
 * read is a plain one, and otherwise it says how to hide the slots. */
MUST_USE status fetch_as_asked(struct store *store, const struct spans *slots, const char *privacy,
                               struct disclosure disclosure, slot_sink *sink, void *context,
                               struct error *error);
