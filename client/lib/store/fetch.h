/* Reads slots of a store, and passes on only those that are as the directory says. */
#pragma once

#include "client/lib/encryption/inspection.h"
#include "client/lib/store/store.h"

/* Reads the slots of a tidy expectation, in order, from one daemon, and from another if that one
 * fails. Once some slots cannot be had, `sink` gets no more, and the result is ERR_CORRUPT. `task`
 * names the work in progress reports. */
MUST_USE status fetch_expected(struct replicas *replicas, struct expectation *expectation,
                               const char *task, slot_sink *sink, void *context,
                               struct error *error);
/* The same for a tidy set of slots, which must hold the whole of each extent that is wanted. */
MUST_USE status fetch_slots(struct store *store, const struct spans *slots, const char *task,
                            slot_sink *sink, void *context, struct error *error);

/* What the daemons may learn of a private read. */
struct disclosure {
    bool scattered; /* an array's slots: they learn `count`. Otherwise a file's: its size class */
    uint64_t count;
};

/* The same, as `privacy` says (see ismr_get). */
MUST_USE status fetch_as_asked(struct store *store, const struct spans *slots, const char *privacy,
                               struct disclosure disclosure, slot_sink *sink, void *context,
                               struct error *error);
