/* The requests that make up a change, sent to any subset of the daemons: Begin, Write, Prepare and
 * Commit. change.h joins them with the record's journal; a repair also uses them directly. */
#pragma once

#include "client/lib/replication/replicas.h"

#define DISCARDS_BYTES (16 * KIB) /* to gather for one Write */

struct staging {
    const struct replicas *replicas;
    uint8_t id[ID_BYTES];
    uint32_t slot_bytes;
    bool removes; /* the change only removes data, so a daemon whose disk is full makes room */
    bool renews;  /* it replaces what the record has now, and is no copy or change of that */
    bool yields;  /* its Begin fails where another change is prepared */
    /* Unless NULL, it is told of a daemon that has failed a request, and says whether the change
     * goes on without that one. Otherwise the failure is the change's. */
    bool (*may_drop)(void *context, unsigned daemon, const struct error *failure);
    void *context;

    uint32_t begun;        /* the daemons that hold this change */
    uint32_t emptied;      /* those on which it started from an empty memory */
    uint32_t dropped;      /* those that it has gone on without */
    struct window *window; /* the requests in flight; NULL before the first */
};

/* Draws the change's id, and sends nothing yet. */
void staging_open(struct staging *staging, const struct replicas *replicas, uint32_t slot_bytes);
/* Starts on `daemons`, which must be at the revision `at` unless that is NULL. With `replace`, the
 * change starts from an empty memory. */
MUST_USE status staging_begin(struct staging *staging, uint32_t daemons, Ismr__Revision *at,
                              bool replace, struct error *error);
/* As staging_begin for a change in place, but it does not wait. So a failure shows in a later call,
 * and a daemon that is busy fails. */
MUST_USE status staging_begin_at_once(struct staging *staging, uint32_t daemons, Ismr__Revision *at,
                                      struct error *error);
/* Sends `count` slots. It waits only for room in the window, so a failure may show in a later call.
 */
MUST_USE status staging_write(struct staging *staging, uint32_t daemons, uint64_t first,
                              const uint8_t *slots, size_t count, struct error *error);
/* Turns slots into zeros, on all that have begun. `discards` is as in the protocol's Write. It
 * waits as staging_write does. */
MUST_USE status staging_zero(struct staging *staging, const struct buffer *discards,
                             struct error *error);
/* Makes the change durable on all that have begun, as `snapshot` at the record's latest epoch. A
 * snapshot of version 0 gets no escrow. For a table, it also waits for any packing. */
MUST_USE status staging_prepare(struct staging *staging, const struct snapshot *snapshot,
                                struct error *error);
/* `committed`, unless NULL, receives the daemons that acknowledge the Commit. Whatever the result,
 * staging_close then abandons nothing. */
MUST_USE status staging_commit(struct staging *staging, uint32_t *committed, struct error *error);
/* As staging_commit, but it does not wait. A failure shows in the next change, which must start
 * with staging_begin_at_once. */
MUST_USE status staging_commit_at_once(struct staging *staging, struct error *error);
/* Abandons the change on the daemons in `begun`, with only a brief wait. Accepts all zeros. */
void staging_close(struct staging *staging);

/* Sends Commit for the change `head`, which may be an earlier command's, as replicas_ask does. A
 * daemon that has committed it already only stores the `confirmation`, unless that is empty. */
MUST_USE status staging_send_commit(const struct replicas *replicas, uint32_t daemons,
                                    const uint8_t head[ID_BYTES], ProtobufCBinaryData confirmation,
                                    uint32_t *done, struct error *error);
/* Gives `daemons` a fresh escrow, by a change that keeps the revision and writes no slot. */
MUST_USE status staging_renew_escrow(const struct replicas *replicas, uint32_t daemons,
                                     struct error *error);
