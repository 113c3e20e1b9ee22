/* One thread's way to a store. Between uses it keeps its connections to the daemons, and neither a
 * key of the store nor a lock. Nobody waits for an S3 client while using one, so a slow client
 * holds up no other command, and keeps no key alive past a rotation.
 *
 * Sessions move between threads, which needs parallel_keep_threads. */
#pragma once

#include "client/lib/store/store.h"

struct session {
    struct observer observer;
    struct home home;
    struct memory memory;
    struct session *next; /* for whoever keeps a list of them */
};

/* Copies `home`, with its observer and any key that its passphrase gave. NULL if memory ran out. */
struct session *session_open(const struct home *home);
/* Ends a use. After one that has failed, the next starts from new connections. */
void session_rest(struct session *session, const struct error *failure);
/* Accepts NULL. */
void session_close(struct session *session);

/* Wipes the stack below the caller's frame, where the compiler may have spilt parts of a key. A
 * command's stack goes when it exits, but a server's stays. */
void stack_wipe(void);
