/* The home's directory "cache". Any file in it may be deleted at any time. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/home/record.h"

enum cached {
    CACHED_DIRECTORY, /* a directory of format 1, which is secret and so goes through the vault */
    CACHED_HINT,      /* the first daemon's hint for private reads; see cache_hint_of */
    CACHED_SPILL,     /* the entries of a table that is being published */
};

/* Gives the path of one of the files about the memory `id`, in a directory that is made if it can
 * be. */
MUST_USE status cache_path(struct home *home, const uint8_t id[ID_BYTES], enum cached what,
                           char path[PATH_MAX], struct error *error);
/* Each daemon's hint is cached apart: the first one's at `hint_path`, and the others' beside it. */
MUST_USE status cache_hint_of(const char *hint_path, unsigned daemon, char path[PATH_MAX],
                              struct error *error);

enum table_cached {
    CACHED_MANIFEST,
    CACHED_SLOTS /* of a table that is small enough to download */
};

/* Gives the path of a file that a reader keeps of a table. Another publisher's table may have the
 * same id, so the name has the signing key too. */
MUST_USE status cache_table_path(struct home *home, const uint8_t id[ID_BYTES],
                                 const uint8_t signing_key[KEY_BYTES], enum table_cached what,
                                 char path[PATH_MAX], struct error *error);
/* Erases both, if the record is a table's. */
MUST_USE status cache_erase_table(struct home *home, const struct record *record,
                                  struct error *error);

/* Gives the path of a file in the folder that a store has for its pages and its fingerprints. With
 * `make`, the folder is created. */
MUST_USE status cache_store_path(struct home *home, const uint8_t id[ID_BYTES], const char *kind,
                                 uint64_t number, bool make, char path[PATH_MAX],
                                 struct error *error);
/* Erases that folder too. */
MUST_USE status cache_erase_directory(struct home *home, const struct record *record,
                                      struct error *error);
MUST_USE status cache_erase_hints(struct home *home, const struct record *record,
                                  struct error *error);

/* A reminder that some daemon lags: it has yet to commit the memory's latest change, or to receive
 * the confirmation of a table's.
 *
 * The record leaves its journal once one daemon has committed, and a reader needs only some of the
 * daemons. Without the reminder, nothing would wait long enough to find the one that lags. Losing
 * it does little harm: any command that needs every daemon finds a missed Commit anyway, and a
 * repair sends the confirmation. So these three report no failure. */
void cache_note_laggards(struct home *home, const uint8_t id[ID_BYTES]);
bool cache_has_laggards(struct home *home, const uint8_t id[ID_BYTES]);
void cache_forget_laggards(struct home *home, const uint8_t id[ID_BYTES]);
