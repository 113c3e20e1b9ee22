/* The client's home directory: its identity, a record for each store and table, and caches. */
#pragma once

#include "client/lib/keyring/passphrase.h"
#include "client/lib/keyring/record.h"
#include "client/lib/servers/observer.h"
#include "common/base/file.h"

#define MAX_RECORD_BYTES (16 * MIB)

struct keyring {
    char home[PATH_MAX]; /* empty if none could be found */
    struct observer *observer;
    ismr_passphrase_fn *ask;
    void *ask_context;
    struct stretched stretched; /* of the home's passphrase, once that is known */
    status refusal;             /* why it is not; one public call asks only once */
};

struct identities {
    struct identity current;
    bool replacing; /* daemons may still know `former` as the owner */
    struct identity former;
};

/* Touches no file. */
void keyring_init(struct keyring *keyring, const char *home, struct observer *observer);
void keyring_wipe(struct keyring *keyring);

/* Loads the client's identity, and makes it on first use. */
MUST_USE status keyring_identity(struct keyring *keyring, struct identity *identity,
                                 struct error *error);

/* The same, with the one that it is replacing. */
MUST_USE status keyring_identities(struct keyring *keyring, struct identities *identities,
                                   struct error *error);
/* `flags` are file_write's. */
MUST_USE status keyring_save_identities(struct keyring *keyring,
                                        const struct identities *identities, unsigned flags,
                                        struct error *error);
void identities_wipe(struct identities *identities);

/* The public half of the recovery key that new records get. It is not `set` if there is none. */
MUST_USE status keyring_recovery(struct keyring *keyring, struct recovery *recovery,
                                 struct error *error);
MUST_USE status keyring_save_recovery(struct keyring *keyring, const struct recovery *recovery,
                                      struct error *error);

/* Whether `name` may name a store or a table. */
bool keyring_name_is_valid(const char *name);
/* Locks a name, for as long as `*lock` stays open. With `wait`, other commands get the timeout to
 * finish. */
MUST_USE status keyring_lock(struct keyring *keyring, const char *name, bool exclusive, bool wait,
                             int *lock, struct error *error);
/* Likewise for the home's identity and recovery key: exclusive to change them or to adopt records,
 * and shared to make a record. It is taken before any name's. */
MUST_USE status keyring_lock_home(struct keyring *keyring, bool exclusive, int *lock,
                                  struct error *error);
/* Likewise for readers, who share a name's lock, to take turns at noting a daemon's failure in the
 * record. It is taken last. */
MUST_USE status keyring_lock_distrust(struct keyring *keyring, int *lock, struct error *error);
/* ERR_NOT_FOUND unless there is a record of that name. */
MUST_USE status keyring_find(struct keyring *keyring, const char *name, struct error *error);
/* Fills an empty record; ERR_NOT_FOUND if there is none. Free it even after a failure. */
MUST_USE status keyring_load(struct keyring *keyring, const char *name, struct record *record,
                             struct error *error);
/* Durable, and overwrites the keys that it replaces. */
MUST_USE status keyring_save(struct keyring *keyring, const struct record *record,
                             struct error *error);
/* Makes durable what was loaded: the command that saved it may have died before its last sync. */
MUST_USE status keyring_sync(struct keyring *keyring, struct error *error);
/* Erases a record and its caches. */
MUST_USE status keyring_erase(struct keyring *keyring, const struct record *record,
                              struct error *error);
/* Deletes the cached hints of a store or table. */
MUST_USE status keyring_erase_hints(struct keyring *keyring, const struct record *record,
                                    struct error *error);
/* Moves a record, readable or not, out of use and into the directory "aside", and says so. */
MUST_USE status keyring_set_aside(struct keyring *keyring, const char *name, struct error *error);
/* Appends the names of all records in order, each with its NUL. */
MUST_USE status keyring_names(struct keyring *keyring, struct buffer *names, struct error *error);

/* The path of a file about the memory `id`, such as its "hint", in a directory that then exists.
 * Files in "cache" may be deleted at any time; those in "seen" may not. */
MUST_USE status keyring_path(struct keyring *keyring, const char *area, const uint8_t id[ID_BYTES],
                             const char *what, char path[PATH_MAX], struct error *error);
/* Each daemon's hint is cached apart: the first one's at `hint_path`, and the others' beside it. */
MUST_USE status keyring_hint_of(const char *hint_path, unsigned daemon, char path[PATH_MAX],
                                struct error *error);
/* The path of `name` and `suffix` in the directory `area` of the home, which `make` creates. */
MUST_USE status keyring_place(struct keyring *keyring, const char *area, const char *name,
                              const char *suffix, bool make, char path[PATH_MAX],
                              struct error *error);
