/* The connections that have yet to send an authentic request. They get only a short time for it, so
 * nobody without the keys can hold a place by sending a byte now and then. */
#pragma once

#include <pthread.h>
#include <stdint.h>

struct stranger {
    int socket;
    uint64_t deadline;
    struct stranger *next, **link; /* the second is NULL once it is off the list */
};

/* All zeros is empty. */
struct strangers {
    pthread_mutex_t mutex;
    struct stranger *first;
};

void strangers_add(struct strangers *strangers, struct stranger *stranger, int socket);
/* Must come before its socket is closed, and may come again. */
void strangers_remove(struct strangers *strangers, struct stranger *stranger);
/* Shuts down the sockets of those whose time is up. */
void strangers_expel(struct strangers *strangers);
