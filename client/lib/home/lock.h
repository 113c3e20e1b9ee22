/* Locks that keep commands in one home out of each other's way. They are taken in the order of the
 * functions below. Each function gives other commands the timeout to finish, unless it says
 * otherwise. */
#pragma once

#include "client/lib/home/home.h"

/* All zeros is a lock that is not held. */
struct lock {
    bool held;
    bool exclusive; /* false unless it is held */
    int fd;
};

/* How long to wait for another command to finish. */
enum patience {
    WAIT_NOT,
    WAIT_TIMEOUT,
    WAIT_ALWAYS
};

/* Locks the home's identity and recovery key: exclusively to change them or to adopt records, and
 * shared to make a record. */
MUST_USE status lock_home(struct lock *lock, struct home *home, bool exclusive,
                          struct error *error);
/* Makes calls of ismr_rotate on one store take turns. They let go of the record while they wait, so
 * without this a second one would only finish the first one's rotation, and make no newer key. */
MUST_USE status lock_rotate(struct lock *lock, struct home *home, const char *name,
                            struct error *error);
/* Locks the record of one store or table. */
MUST_USE status lock_name(struct lock *lock, struct home *home, const char *name, bool exclusive,
                          enum patience patience, struct error *error);
/* Is held for the moment in which a record is saved or removed. Readers hold no lock on its name,
 * and yet may have to note a daemon's failure in it. */
MUST_USE status lock_amendment(struct lock *lock, struct home *home, const char *name,
                               struct error *error);

/* Waits a moment for any command that wants a name's lock to take it. Whoever takes that lock again
 * and again calls this in between, or the others would never find it free. */
void lock_give_way(struct home *home, const char *name);

/* A claim is a sign of life: a number above 0 that a process holds, under a name, until it releases
 * it or dies. It keeps nobody out. */
MUST_USE status lock_claim(struct lock *lock, struct home *home, const char *name, int64_t number,
                           struct error *error);
/* True, too, if that cannot be found out. */
bool lock_is_claimed(struct home *home, const char *name, int64_t number);

/* Does nothing to a lock that is not held. Suits SCOPED. The functions above call it first. */
void lock_release(struct lock *lock);
/* Removes the files of a name's locks, once its record is gone. */
void lock_forget_name(struct home *home, const char *name);
