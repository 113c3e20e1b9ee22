/* One question put to many daemons, of which only some need answer.
 *
 * A daemon has one request in flight at most. One that still owes an answer when the next question
 * is put gets that question once it has caught up, so nothing queues for a frozen daemon. */
#pragma once

#include "client/lib/transport/peers.h"

struct round {
    struct peers *peers;
    /* Calls call_start with the present question. It is called again after CODE_BUSY. */
    void (*send)(void *context, unsigned peer, struct call *call);
    void *context;

    /* Sets of daemons. */
    uint32_t ask;
    uint32_t slow;     /* missed a grace period, and get no other until they answer */
    uint32_t answered; /* the present question: `calls` holds the reply */
    uint32_t failed;   /* and are asked no more: `calls` holds the error */
    uint32_t moved;    /* failed because they are at another revision */
    struct call calls[MAX_SERVERS];

    uint32_t owing; /* private from here on */
    uint64_t began, busy_since[MAX_SERVERS], retry_at[MAX_SERVERS];
};

/* Drops the earlier answers, and puts the present question. */
void round_begin(struct round *round);
/* The daemons that may yet answer it. */
uint32_t round_pending(const struct round *round);
/* Waits until another daemon has answered or failed, if any is pending. Like round_grace, it fails
 * only if the caller cancels. */
MUST_USE status round_next(struct round *round, struct error *error);
/* Gives the pending daemons a brief time to answer. */
MUST_USE status round_grace(struct round *round, struct error *error);
/* Turns a daemon's answer into a failure; `what` follows its URL in the message. */
void round_reject(struct round *round, unsigned peer, status kind, const char *what);
/* Names the daemons that failed in notices. */
void round_report(const struct round *round);
/* The failure of a round that needed `needed` good answers and got `got`. */
MUST_USE status round_shortfall(const struct round *round, unsigned got, unsigned needed,
                                struct error *error);
/* Ends the calls. Suits SCOPED. */
void round_end(struct round *round);
