/* A store, as the gateway offers it, and what all such stores share. Any thread may use one. */
#pragma once

#include "client/gateway/objects/budget.h"
#include "client/gateway/objects/committer.h"

/* It starts as zeros but for the first two fields, and stays in place. */
struct buckets {
    const struct home *home; /* unlocked, and never altered */
    const char *privacy;     /* as for ismr_get */

    struct bucket *list; /* in order of name */
    size_t count;
    /* These bound the gateway's memory, whatever the sizes of objects and the number of clients. */
    struct budget unwritten; /* bodies that wait for a committer */
    struct budget unsent;    /* content that waits for a client */
    struct budget fetching;  /* what the library needs while it reads */
};

struct bucket {
    struct buckets *all;
    char name[MAX_NAME_BYTES + 1];
    int64_t created;
    size_t group_bytes; /* see integrity/extent.h. Data moves best in multiples of it */
    struct committer *committer;

    pthread_mutex_t mutex; /* guards the sessions */
    struct session *idle;
    unsigned idle_count;
};

/* Adds a store from its record, which asks no daemon. Refuses a table and an array. */
MUST_USE status buckets_add(struct buckets *buckets, const struct record *record,
                            struct error *error);
/* Call it after the last has been added. */
MUST_USE status buckets_start(struct buckets *buckets, struct error *error);
/* Nothing may be using them any longer. */
void buckets_close(struct buckets *buckets);
/* False once its store has been destroyed, until one of that name is made again. */
bool bucket_exists(const struct bucket *bucket);
/* Refuses a name that is not served, or does not exist. */
MUST_USE status buckets_find(struct buckets *buckets, const char *name, struct bucket **bucket,
                             struct error *error);

/* As store_read. Only a reader of `content` may fetch any. Where reads are private, the whole
 * directory is loaded for any reader, so that the daemons cannot tell which names it looks at. */
MUST_USE status bucket_read(struct bucket *bucket, bool content, store_reader *read, void *context,
                            struct error *error);
