/* The daemons that keep the copies of one memory, and requests to them about it. */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/transport/round.h"
#include "common/pir/pir.h"

/* All zeros is closed. */
struct replicas {
    const struct record *record;
    struct peers *peers;
    unsigned count; /* the record's servers and, during a move, the daemon that leaves */
    uint32_t all;   /* a bit for each of them */
    /* The latest Commit that was sent without waiting. Reads and the next change wait for it. */
    struct round *commit;
};

/* Prepares connections to the record's servers as `identity`, in place of any earlier ones. Unless
 * `extra` is NULL, it is one more daemon after those, if there is room. `record` is borrowed. */
MUST_USE status replicas_connect(struct replicas *replicas, const struct record *record,
                                 const struct url *extra, const struct identity *identity,
                                 struct observer *observer, struct error *error);
void replicas_close(struct replicas *replicas);

/* The record's revision; with `latest`, the one that its rotation leads to. It borrows the head. */
Ismr__Revision replicas_revision(const struct replicas *replicas, bool latest);
/* A request about this memory, to which the caller adds the body. */
Ismr__Request replicas_request(const struct replicas *replicas, Ismr__Request__BodyCase body);
/* Sends each of `daemons` a request whose reply only says that it was done, and waits for all. The
 * result is the first failure. `done`, unless NULL, receives the daemons that succeeded. */
MUST_USE status replicas_ask(const struct replicas *replicas, uint32_t daemons,
                             Ismr__Request *request, uint32_t *done, struct error *error);
/* Fails, and names the daemon to upgrade, unless each of `daemons` has shown this Feature of the
 * protocol, which `what` needs. */
MUST_USE status replicas_require_feature(const struct replicas *replicas, uint32_t daemons,
                                         uint32_t feature, const char *what, struct error *error);
/* The same, unless each of them knows the retrieval scheme. */
MUST_USE status replicas_require_scheme(const struct replicas *replicas, uint32_t daemons,
                                        const struct pir_scheme *scheme, struct error *error);
