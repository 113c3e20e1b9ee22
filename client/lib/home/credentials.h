/* The keys by which daemons know this client: its identity, and the public half of its recovery
 * key. They belong to the home as a whole, and not to one store or table. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/home/record.h"

struct identities {
    struct identity current;
    bool replacing; /* `key replace` is unfinished, so daemons may still know `former` as owner */
    struct identity former;
};

/* Loads the client's identity and any that it is replacing. The first call in a home makes one. */
MUST_USE status credentials_identities(struct home *home, struct identities *identities,
                                       struct error *error);
/* Gives only the `current` of credentials_identities. */
MUST_USE status credentials_identity(struct home *home, struct identity *identity,
                                     struct error *error);
/* `flags` are those of file_write. */
MUST_USE status credentials_save_identities(struct home *home, const struct identities *identities,
                                            unsigned flags, struct error *error);
void identities_wipe(struct identities *identities);

/* The public half of the recovery key that new records get. It is not `set` if there is none. */
MUST_USE status credentials_recovery(struct home *home, struct recovery *recovery,
                                     struct error *error);
MUST_USE status credentials_save_recovery(struct home *home, const struct recovery *recovery,
                                          struct error *error);
