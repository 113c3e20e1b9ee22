/* The first step of a lookup: asks a table's daemons, anonymously, which version is in service, and
 * follows the table to other daemons where its owner has moved it. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/table/reader/offers.h"
#include "common/base/sha256.h"

/* All zeros may be closed. */
struct discovery {
    struct home *home;
    const struct descriptor *descriptor;

    /* After discovery_refresh: */
    struct peers *peers;             /* in the manifest's order */
    const struct manifest *manifest; /* of the version to read */
    struct pir_shape shape;          /* the manifest's, at no lower a threshold than the reader's */
    uint32_t current;                /* the daemons that serve that version */
    uint32_t late; /* those that have yet to say what they serve, and so may serve it too */
    const Ismr__Revision
        *revisions[MAX_SERVERS]; /* at which to query each current or late daemon */
    bool unsettled;              /* on failure: a new version may be just coming into service */

    struct round round; /* private from here on */
    struct offers offers;
    uint8_t known_hash[SHA256_BYTES]; /* of the cached label */
    uint64_t recorded;                /* the highest version that the home has on file as seen */
    struct url servers[MAX_SERVERS];
    unsigned server_count;
    uint32_t strangers; /* those of `servers` that the descriptor does not name */
    uint64_t followed_version, followed_moves; /* of the manifest that `servers` came from */
};

/* Readies a discovery that is all zeros. It will accept no version older than `floor`, nor than one
 * that the home has seen. `descriptor` must outlive it. */
void discovery_init(struct discovery *discovery, struct home *home,
                    const struct descriptor *descriptor, uint64_t floor);
/* Asks the daemons what they serve, until enough serve one version. That is the newest that any has
 * shown or, if too few serve that and none has its confirmation, the one before it. It may be
 * called again, and then starts from the daemons that it last followed. */
MUST_USE status discovery_refresh(struct discovery *discovery, struct error *error);
/* Waits for a daemon that was too slow for discovery_refresh. Sets `*helps` if one answered. */
MUST_USE status discovery_widen(struct discovery *discovery, bool *helps, struct error *error);
/* Names in notices the daemons that are down, stale, lying or new to the reader. `heard` has a bit
 * for each late daemon that a query has since reached. */
void discovery_report(const struct discovery *discovery, uint32_t heard);
/* Drops the connections, and keeps the manifest. */
void discovery_hang_up(struct discovery *discovery);
void discovery_close(struct discovery *discovery);
