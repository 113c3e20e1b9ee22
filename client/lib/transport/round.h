/* One question put to many daemons. Every request that the client sends goes out in a round.
 *
 * The caller decides how long to wait: for all, for one, or until the answers are enough. While it
 * waits, a daemon that says it is busy is asked again, ever less often. The repeat is the same
 * request, so it tells the daemon nothing new. A daemon that stays busy for the timeout fails, and
 * gets no retries in later rounds until it has answered something. So it costs one timeout.
 *
 * In one round a daemon has one request in flight at most. To keep more in flight, open several
 * rounds. */
#pragma once

#include "client/lib/transport/peers.h"

/* Builds the request for one daemon, and passes it to call_start. */
typedef void round_sender(void *context, unsigned peer, struct call *call);

/* All zeros is a round that is not open, and has nothing pending. */
struct round {
    struct peers *peers;
    struct call *calls; /* one for each peer */

    /* Sets of daemons. */
    uint32_t ask;        /* those that the question is for */
    uint32_t slow;       /* have missed a grace period, and get no other until they answer */
    uint32_t paused;     /* set by the caller: they stay pending, and are not asked again */
    uint32_t answered;   /* have answered the present question, and `calls` holds their replies */
    uint32_t failed;     /* get no further question, and `calls` holds their errors */
    uint32_t conflicted; /* have failed because they are at another revision */

    round_sender *send; /* private from here on */
    void *context;
    Ismr__Request *request; /* in a broadcast, it takes the place of `send` */
    uint32_t owing;         /* have yet to answer an earlier question */
    uint64_t began, busy_since[MAX_SERVERS], retry_at[MAX_SERVERS];
};

/* Prepares to ask `daemons`, and sends nothing yet. `round` starts as zeros or as an earlier round,
 * which is ended. */
MUST_USE status round_open(struct round *round, struct peers *peers, uint32_t daemons,
                           round_sender *send, void *context, struct error *error);
/* Drops the answers and what is still in flight, and leaves the round as zeros. Suits SCOPED. */
void round_end(struct round *round);

/* Drops the earlier answers, and puts the present question to the daemons that have not failed. One
 * that still owes an earlier answer gets it after that, so nothing queues for a frozen daemon. */
void round_begin(struct round *round);
/* Puts the present question to `daemons` at once, whether or not they have had it, or failed. */
void round_ask(struct round *round, uint32_t daemons);

/* Opens a round, and sends each of `daemons` the same request, which must outlive the waiting. */
MUST_USE status round_broadcast(struct round *round, struct peers *peers, uint32_t daemons,
                                Ismr__Request *request, struct error *error);
/* In a round that was opened with no sender, sends one daemon a request that is not kept. It cannot
 * be sent again, so the daemon fails if it is busy. */
void round_send_once(struct round *round, unsigned peer, Ismr__Request *request);

/* The daemons that may yet answer the present question. */
uint32_t round_pending(const struct round *round);

/* These waits fail only if the caller cancels. */

/* Takes in the answers that the connections have already delivered. If there are none, and
 * `limit_ms` is not 0, it waits once: until something happens on any of the connections, or for at
 * most `limit_ms`, which may be WAIT_FOREVER. */
MUST_USE status round_poll(struct round *round, int limit_ms, struct error *error);
/* Waits until another daemon has answered or failed, if any is pending. */
MUST_USE status round_next(struct round *round, struct error *error);
/* Gives the pending daemons a brief time to answer. */
MUST_USE status round_grace(struct round *round, struct error *error);
/* Waits until each of `daemons` has answered or failed. */
MUST_USE status round_await(struct round *round, uint32_t daemons, struct error *error);

/* The failure of the first of `daemons` that has failed, or OK if none has. */
MUST_USE status round_result(const struct round *round, uint32_t daemons, struct error *error);
/* Turns a daemon's answer into this failure. */
void round_fail(struct round *round, unsigned peer, const struct error *failure);
/* Turns a daemon's answer into a failure whose message is its URL followed by `what`. */
void round_reject(struct round *round, unsigned peer, status kind, const char *what);
/* Names the daemons that failed in notices. */
void round_report(const struct round *round);
/* The failure of a round that needed `needed` good answers and got `got`. */
MUST_USE status round_shortfall(const struct round *round, unsigned got, unsigned needed,
                                struct error *error);
