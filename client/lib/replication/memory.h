/* One store or table, as its owner has it open for a command. It only gathers the parts: the record
 * and its lock, the connections to its daemons, and what they last reported. open.h fills it. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/home/lock.h"
#include "client/lib/replication/survey.h"

/* It must stay in place, since its parts point to each other. */
struct memory {
    struct home *home;
    struct observer *observer; /* the home's */
    struct record record;
    struct lock lock;      /* on the record's name */
    struct lock home_lock; /* held only while a record may be made */
    struct replicas replicas;
    struct survey survey;
    uint32_t reminded; /* the daemons that catch_up.c has told to commit, since the survey began */
};

/* A memory of this home with no record, lock or connection yet. */
static inline struct memory memory_in(struct home *home)
{
    return (struct memory){.home = home, .observer = home->observer};
}

/* Connects to the record's servers as their owner, and forgets any survey. Unless `extra` is NULL,
 * it is one more daemon after those, if there is room. */
MUST_USE status memory_connect(struct memory *memory, const struct url *extra, struct error *error);
/* Connects to the record's servers under some other identity than the owner's, such as a recovery
 * key or the identity that is being replaced. It too forgets any survey. */
MUST_USE status memory_connect_as(struct memory *memory, const struct identity *identity,
                                  struct error *error);
/* Drops the connections, wipes the keys and releases the locks. Accepts all zeros, and one that is
 * closed already. Suits SCOPED. */
void memory_close(struct memory *memory);
