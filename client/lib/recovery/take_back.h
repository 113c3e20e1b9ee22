/* Takes one memory back with the recovery key: its ownership, and its newest keys. */
#pragma once

#include "client/lib/handle.h"
#include "client/lib/home/recovery_key.h"

/* Who takes it back, and with which keys. */
struct claimant {
    ismr *client;
    const struct recovery_key *key;
    const struct recovery_key *old; /* the key being replaced; all zeros if there is none */
    bool allows_rollback;           /* it goes on although the daemons that answer may all lag */
    char name[MAX_NAME_BYTES + 1];  /* on return, the record's, if there is one */
};

/* Starts from the id and the servers of `start`, and leaves a record in the keyring. One that it
 * supersedes is set aside. Daemons that are out of reach get a notice. The caller holds the home's
 * lock, and not the name's. */
MUST_USE status take_back(struct claimant *claimant, const struct record *start,
                          struct error *error);
