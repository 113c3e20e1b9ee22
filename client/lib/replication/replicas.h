/* An owner's hold on one memory: its locked record, and the daemons that keep its copies. */
#pragma once

#include "client/lib/home/keyring.h"
#include "client/lib/home/lock.h"
#include "client/lib/transport/peers.h"

/* How a daemon's report compares with the record. */
enum standing {
    STANDING_UNKNOWN, /* it has not answered yet */
    STANDING_OK,      /* at the record's revision or, during a rotation, at the one after it */
    STANDING_BEHIND,  /* it has yet to start the record's rotation */
    STANDING_ROTATING,
    STANDING_STALE,
    STANDING_AHEAD, /* it has seen a change or a rotation that the record has not */
    STANDING_MISSING,
    STANDING_DAMAGED,
    STANDING_DENIED,
    STANDING_DOWN,
};

struct replica {
    enum standing standing;
    struct call call;           /* its latest GetStatus, with the reason if that failed */
    const Ismr__Status *report; /* NULL unless it holds a state with a revision */
    bool nudged;                /* it has been told to commit */
};

struct replicas {
    struct home *home;
    struct observer *observer;
    struct record record;
    struct peers *peers;
    struct replica *replica; /* one for each of `count` */
    unsigned count;          /* the record's servers and, during a move, the daemon that leaves */
    struct lock lock, home_lock;

    /* What trust.h knows of the present command. */
    bool repairing;     /* so it may read any suspect */
    uint32_t consulted; /* daemons whose slots it has decrypted */
    uint32_t caught;    /* daemons that have served it a bad or noisy slot */
    uint32_t announced; /* suspects that a notice has named */
    bool doubt_counted; /* a failure that it could blame on nobody is in the record */
};

enum hold {
    HOLD_ANY,    /* exclusive, and the first change may be unfinished */
    HOLD_GLANCE, /* as HOLD_READ, but if another command has it, without a lock and without saving
                  */
    HOLD_READ,   /* shared with other readers */
    HOLD_CHANGE, /* exclusive */
    HOLD_CREATE, /* exclusive, and the name may be new: the record then has only a name, a fresh id,
                    epoch 1 and version 0, and the caller fills it and calls replicas_connect */
};

/* Locks and loads the record, and finishes any change that an earlier command left half done.
 * `replicas` starts as zeros, and is closed even after a failure. */
MUST_USE status replicas_open(struct replicas *replicas, struct home *home, const char *name,
                              enum hold hold, struct error *error);
/* Makes `peers` anew from the record's servers. */
MUST_USE status replicas_connect(struct replicas *replicas, struct error *error);
/* The same, with one more daemon after the record's, if there is room. */
MUST_USE status replicas_connect_with(struct replicas *replicas, const struct url *extra,
                                      struct error *error);
/* The same, as another than the owner. `extra` may be NULL. */
MUST_USE status replicas_connect_as(struct replicas *replicas, const struct identity *identity,
                                    const struct url *extra, struct error *error);

/* The record's revision; with `latest`, the one that its rotation leads to. It borrows the head. */
Ismr__Revision replicas_revision(const struct replicas *replicas, bool latest);
/* A request about this memory, to which the caller adds the body. */
Ismr__Request replicas_request(const struct replicas *replicas, Ismr__Request__BodyCase body);
/* Sends a request to each of `daemons` and waits for all. `*failed` receives those that failed,
 * and the result is the first failure. */
MUST_USE status replicas_ask(struct replicas *replicas, uint32_t daemons, Ismr__Request *request,
                             uint32_t *failed, struct error *error);
/* Starts a Read of one daemon at the revision that replicas_revision gives. */
void replicas_read_start(struct replicas *replicas, unsigned daemon, bool latest, uint64_t first,
                         size_t count, struct call *call);
void replicas_read_at(struct replicas *replicas, unsigned daemon, Ismr__Revision *at,
                      uint64_t first, size_t count, struct call *call);
/* Waits for it, and points `*slots` into the reply, which has the right size. */
MUST_USE status replicas_read_wait(struct replicas *replicas, struct call *call, size_t count,
                                   uint8_t **slots, struct error *error);
void replicas_close(struct replicas *replicas);
