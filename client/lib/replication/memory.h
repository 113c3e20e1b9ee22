/* One store or table, as its owner has it open for a command. It only gathers the parts: the record
 * and its lock, the connections to its daemons, and what they last reported. open.h fills it. */
#pragma once

#include "client/lib/home/credentials.h"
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
    unsigned quorum;   /* how many daemons a change or a rotation needs; 0 means all */
    uint32_t left_out; /* the daemons that this command does without; see quorum.h */
    /* Brings daemons that the survey has found out of step up to date, and surveys again. It skips
     * suspects, and one that fails keeps a standing that says why. NULL if that cannot be done. */
    status (*refill)(struct memory *memory, uint32_t daemons, struct error *error);

    bool resting;                   /* it has nothing but its connections; see memory_rest */
    bool follows;                   /* it is open for reading, and so has no lock for long */
    struct distrust saved_distrust; /* as the keyring had it at the last load or save */
    uint8_t identity[KEY_BYTES];    /* by which the daemons are asked */
    uint32_t reminded; /* the daemons that catch_up.c has told to commit, since the survey began */
    bool surveyed;     /* the survey was begun under the present exclusive lock, and still holds */
    bool changed;      /* this command has committed a change */
    bool unsaved; /* the keyring still has that change in its journal, as no Commit was awaited */
};

/* A memory of this home with no record, lock or connection yet. */
static inline struct memory memory_in(struct home *home)
{
    return (struct memory){.home = home, .observer = home->observer, .quorum = home->quorum};
}

/* The identity by which the record's daemons know this client. */
const struct identity *memory_owner(const struct record *record,
                                    const struct identities *identities);
/* Connects to the record's servers as their owner, and forgets any survey. Unless `extra` is NULL,
 * it is one more daemon after those, if there is room. */
MUST_USE status memory_connect(struct memory *memory, const struct url *extra, struct error *error);
/* Connects to the record's servers under some other identity than the owner's, such as a recovery
 * key or the identity that is being replaced. It too forgets any survey. */
MUST_USE status memory_connect_as(struct memory *memory, const struct identity *identity,
                                  struct error *error);
/* Saves the record, whose lock is held exclusively. What readers have meanwhile noted against the
 * daemons is added to it first. */
MUST_USE status memory_save(struct memory *memory, struct error *error);
/* Has `alter` change the `distrust` of the record as the keyring has it, which may be newer or
 * older than the memory's. This needs no lock on the record. */
MUST_USE status memory_amend(struct memory *memory,
                             void (*alter)(struct record *saved, const void *context),
                             const void *context, struct error *error);
/* As memory_close, but keeps the connections, if they are well, for the next memory_open. */
void memory_rest(struct memory *memory);
/* Drops the connections, wipes the keys and releases the locks. Accepts all zeros, and one that is
 * closed already. Suits SCOPED. */
void memory_close(struct memory *memory);
