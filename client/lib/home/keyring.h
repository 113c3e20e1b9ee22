/* The keyring: the home's records, one for each store and table. The caller holds the lock on a
 * record's name (see lock.h) to change it. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/home/record.h"

/* ERR_NOT_FOUND unless there is a record of that name. */
MUST_USE status keyring_find(struct home *home, const char *name, struct error *error);
/* Fills an empty record; ERR_NOT_FOUND if there is none. Free it even after a failure. */
MUST_USE status keyring_load(struct home *home, const char *name, struct record *record,
                             struct error *error);
/* Saves the record durably, and overwrites the keys that it replaces. */
MUST_USE status keyring_save(struct home *home, const struct record *record, struct error *error);
/* Makes durable what was loaded: the command that saved it may have died before its last sync. */
MUST_USE status keyring_sync(struct home *home, struct error *error);
/* Erases a record, with its caches and its drills' journal. */
MUST_USE status keyring_erase(struct home *home, const struct record *record, struct error *error);
/* Moves a record, readable or not, out of use and into the directory "aside", and says so. */
MUST_USE status keyring_set_aside(struct home *home, const char *name, struct error *error);

/* Appends the names of all records in order, each with its NUL. */
MUST_USE status keyring_names(struct home *home, struct buffer *names, struct error *error);
/* Sets `name` to that of the readable record of the memory `id`, or makes it empty. */
MUST_USE status keyring_name_of(struct home *home, const uint8_t id[ID_BYTES],
                                char name[MAX_NAME_BYTES + 1], struct error *error);

/* Gives the path of the journal in which drills note what they have leaked of a memory. */
MUST_USE status keyring_drills_path(struct home *home, const struct record *record,
                                    char path[PATH_MAX], struct error *error);
