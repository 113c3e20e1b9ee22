/* Finds the newest escrow of one memory, following the daemons that each escrow names. */
#pragma once

#include "client/lib/home/recovery_key.h"
#include "client/lib/replication/memory.h"

/* What one daemon has shown. */
struct lead {
    bool sound; /* its escrow is authentic, and describes the copy that it holds */
    struct record escrow;
    struct error trouble; /* why it is not sound */
    bool rotating;        /* it is applying a token, and will then show a newer escrow */
    uint64_t done;        /* the most slots that it has reported as rotated */
};

struct search {
    const struct recovery_key *key;
    const struct recovery_key *old; /* the key being replaced; all zeros if there is none */
    /* Its record has only the id and the servers: all that were ever named, as far as they fit. */
    struct memory everyone;
    struct lead leads[MAX_SERVERS];
    struct record *newest; /* among `leads`, or NULL */
};

/* `*search` needs search_close even after a failure. The keys must outlive it. */
MUST_USE status search_open(struct search **search, struct home *home, const uint8_t id[ID_BYTES],
                            const struct recovery_key *key, const struct recovery_key *old,
                            struct error *error);
void search_close(struct search **search);
/* Adds the servers of `record`. A daemon keeps the address by which it was first known. */
void search_add(struct search *search, const struct record *record);
/* Asks all the daemons afresh. With `wait`, rotations are followed to their end or until they
 * stall, because only then does a daemon show the new escrow. */
MUST_USE status search_run(struct search *search, bool wait, struct error *error);

bool same_servers(const struct record *a, const struct record *b);
