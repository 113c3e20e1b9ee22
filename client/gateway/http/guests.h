/* The open connections, and the rules by which one loses its place. One that has yet to send an
 * authentic request gets only a short time, so nobody without the keys can stay by sending a byte
 * now and then. One whose request has stalled gives way when others are waiting to work. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Both times are of clock_ms, or 0. Its connection's thread sets them. */
struct guest {
    int socket;
    _Atomic uint64_t stranger_since;
    _Atomic uint64_t awaited_since; /* its request is at work, and the next move is the client's */
    struct guest *next, **link;
};

/* All zeros is empty. */
struct guests {
    pthread_mutex_t mutex;
    struct guest *first;
};

/* Adds a stranger. NULL if memory ran out. */
struct guest *guests_add(struct guests *guests, int socket);
/* Frees it. This must come before its socket is closed. */
void guests_remove(struct guests *guests, struct guest *guest);
/* Shuts down the sockets of those whose time is up. `crowded` says that others are waiting. */
void guests_expel(struct guests *guests, bool crowded);
