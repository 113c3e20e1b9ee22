/* Plain Reads of consecutive slots, with at most one in flight to each daemon. */
#pragma once

#include "client/lib/replication/replicas.h"

/* All zeros is closed. It must stay in place while it is open. */
struct reads {
    const struct replicas *replicas;
    uint64_t first;
    bool hashes;        /* set by the caller: a SHA-256 comes in place of the slots */
    struct round round; /* says which daemons were asked, and which have answered or failed */
    struct {
        Ismr__Revision at;
        size_t count;
    } asked[MAX_SERVERS];
};

/* Prepares to read from the slot `first` on, and drops any earlier reads. */
MUST_USE status reads_open(struct reads *reads, const struct replicas *replicas, uint64_t first,
                           struct error *error);
/* Asks one daemon for `count` slots. The head of `at` is borrowed until the daemon has answered. */
void reads_start(struct reads *reads, unsigned daemon, Ismr__Revision at, size_t count);
/* Waits for one daemon, and points `*slots` into its reply, which has the right size. The result is
 * the daemon's failure if it is then in `round.failed`; any other means that the caller cancelled.
 */
MUST_USE status reads_wait(struct reads *reads, unsigned daemon, uint8_t **slots,
                           struct error *error);
void reads_end(struct reads *reads);
