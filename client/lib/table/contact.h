/* A reader's anonymous contact with a table's daemons: which version is in service, and where. */
#pragma once

#include "client/lib/table/manifest.h"
#include "client/lib/table/source.h"
#include "client/lib/transport/round.h"

/* The caller sets the first three fields, and zeros the rest. */
struct contact {
    struct home *home;
    const struct descriptor *descriptor;
    uint64_t floor; /* the oldest version to accept */

    /* After contact_refresh: */
    struct peers *peers;             /* in the manifest's order */
    const struct manifest *manifest; /* of the version to read */
    struct pir_shape shape;          /* the manifest's, at no lower a threshold than the reader's */
    uint32_t current;                /* the daemons that serve that version */
    uint32_t late; /* those that have yet to say what they serve, and so may serve it too */
    const Ismr__Revision *revisions[MAX_SERVERS]; /* as each of both sets is taken to name it */
    bool unsettled; /* on failure: a new version may be just coming into service */

    struct round round; /* private from here on */
    struct url servers[MAX_SERVERS];
    unsigned server_count;
    uint32_t strangers;
    struct manifest offers[MAX_SERVERS];
    const struct manifest *offered[MAX_SERVERS];
    const struct manifest *newest; /* which may be one that too few daemons serve */
    uint32_t unreadable;           /* the daemons whose manifest needs a newer ismr */
    uint32_t confirmed;            /* for each confirmed content, some daemons that prove it so */
    uint64_t recorded;             /* the floor as the home has it */
    uint64_t followed_version, followed_moves;
};

/* Asks the daemons what they serve, until enough serve one version. That is the newest that any has
 * shown or, if too few serve that and none has its confirmation, the one before it. */
MUST_USE status contact_refresh(struct contact *contact, struct error *error);
/* Waits for a daemon that was too slow for contact_refresh. Sets `*helps` if one answered. */
MUST_USE status contact_widen(struct contact *contact, bool *helps, struct error *error);
/* Names in notices the daemons that are down, stale, lying or new to the reader. `heard` has a bit
 * for each late daemon that a query has since reached. */
void contact_report(const struct contact *contact, uint32_t heard);
/* Drops the connections, and keeps the manifest. */
void contact_hang_up(struct contact *contact);
void contact_close(struct contact *contact);
