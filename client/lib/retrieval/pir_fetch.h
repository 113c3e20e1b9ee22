/* One private fetch of rows: what its caller asks for, and what it learns of the daemons.
 * pir_client.h carries it out. */
#pragma once

#include "client/lib/transport/peers.h"
#include "common/pir/pir.h"

struct pir_fetch {
    struct peers *peers;
    uint32_t ask;     /* a bit for each daemon to ask */
    uint32_t shunned; /* daemons that are left out because they are known to be dishonest */
    /* Daemons that have missed a grace period, and so get no other. Updated, for the next fetch. */
    uint32_t slow;
    const Ismr__Revision *at;
    /* Unless NULL, the revision as each daemon names it; `at` then only names the cached hint. */
    const Ismr__Revision *const *at_each;
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    bool live_runs;        /* the matrix leaves out the runs that are all zeros */
    const char *hint_path; /* where to cache this memory's hints; NULL for nowhere */

    const uint64_t *rows; /* repeats are allowed, and cost the same */
    size_t count;
    /* Whether `row` is the authentic content of rows[position]. It may see several candidates.
     * NULL where a row is a part of a slot, and the caller authenticates the parts together. */
    bool (*accept)(void *context, size_t position, const uint8_t *row);
    bool exact; /* `accept` passes one row and no other */
    /* Unless NULL, takes the place of `accept` for a row where that passed no candidate. */
    bool (*second_best)(void *context, size_t position, const uint8_t *row);
    /* For a scheme with a code, whose memory is `codewords` codewords end to end: position p is in
     * codeword p modulo that. `vouch` says whether an answer is the authentic content of `slot`,
     * and zeros the part of it that is not coded. */
    uint32_t codewords;
    bool (*vouch)(void *context, uint64_t slot, uint8_t *answer);
    /* Called once for each position, in order, with the accepted row. Where the shape has a batch,
     * `row` is NULL if its query had no bucket left for it. Fetching it again would show that. */
    status (*deliver)(void *context, size_t position, const uint8_t *row, struct error *error);
    void *context;

    uint32_t answered; /* the daemons whose answers went into the rows so far */
    uint32_t liars;    /* receives a bit for each daemon caught lying, even on failure */
    bool moved;        /* set if it failed because daemons are at another revision */
};

/* The revision at which to ask one daemon. */
static inline Ismr__Revision pir_fetch_revision(const struct pir_fetch *fetch, unsigned peer)
{
    return fetch->at_each ? *fetch->at_each[peer] : *fetch->at;
}
