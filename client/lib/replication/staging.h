/* The daemons' side of a change, on any subset of them: Begin, Write, Prepare and Commit. */
#pragma once

#include "client/lib/replication/replicas.h"

#define STAGING_WINDOW 8 /* requests in flight to each daemon */

struct staging {
    struct replicas *replicas;
    uint8_t id[ID_BYTES];
    uint32_t slot_bytes;
    uint32_t begun; /* the daemons that hold this change */
    struct call *calls;
    size_t next_call[MAX_SERVERS];
};

/* `staging` starts as zeros, and is closed even after a failure. */
MUST_USE status staging_open(struct staging *staging, struct replicas *replicas,
                             uint32_t slot_bytes, struct error *error);
/* Starts on `daemons`, which must be at `at` unless that is NULL. */
MUST_USE status staging_begin(struct staging *staging, uint32_t daemons, Ismr__Revision *at,
                              bool replace, struct error *error);
MUST_USE status staging_write(struct staging *staging, uint32_t daemons, uint64_t first,
                              const uint8_t *slots, size_t count, struct error *error);
/* Makes it durable on all that have begun, as `snapshot` at the record's latest epoch. */
MUST_USE status staging_prepare(struct staging *staging, const struct snapshot *snapshot,
                                struct error *error);
/* `*committed` receives the daemons that confirm it. Afterwards nothing is abandoned. */
MUST_USE status staging_commit(struct staging *staging, uint32_t *committed, struct error *error);
/* Abandons the change on the daemons in `begun`, with only a brief wait. */
void staging_close(struct staging *staging);

/* Has `daemons` keep a confirmation with the version of a table that `head` names. */
MUST_USE status staging_confirm(struct replicas *replicas, uint32_t daemons,
                                const uint8_t head[ID_BYTES], ProtobufCBinaryData confirmation,
                                struct error *error);
/* Gives `daemons` a fresh escrow, at the same revision. */
MUST_USE status staging_renew_escrow(struct replicas *replicas, uint32_t daemons,
                                     struct error *error);
