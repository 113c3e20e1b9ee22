/* Spares a put reading the files that it read last time, and that nobody has touched since.
 *
 * A fingerprint says that a local file, with its inode and the time of that inode's last change,
 * had the content of a stored entry. No program can set that time back. The home caches one set
 * for each name that was put. Without it a put reads every file, and still sends only what differs.
 */
#pragma once

#include <time.h>

#include "client/lib/local/entry.h"
#include "client/lib/store/store.h"

/* All zeros is closed. */
struct fingerprints {
    const struct memory *memory;
    uint8_t key[16];
    uint64_t number;      /* of the cache's file */
    uint64_t empty_stamp; /* a repair that gives data up changes it, and so every fingerprint */
    struct buffer known, found, scratch;
    bool grown; /* some were found that were not known */
};

/* The store's directory is loaded. */
void fingerprints_open(struct fingerprints *prints, const struct store *store, const char *name);
void fingerprints_close(struct fingerprints *prints);

/* Whether the local file is known to have the content of `stored`, an entry of `listing`. */
MUST_USE status fingerprints_match(struct fingerprints *prints, const struct entry *local,
                                   const struct listing *listing, const struct entry *stored,
                                   bool *match, struct error *error);
/* Notes that an entry has the content of the local file that it describes, whose reading began at
 * `read_at`. */
MUST_USE status fingerprints_add(struct fingerprints *prints, const struct listing *listing,
                                 const struct entry *entry, struct timespec read_at,
                                 struct error *error);
/* Keeps those that matched or were added. A failure only makes the next put slower. */
void fingerprints_save(struct fingerprints *prints);
void fingerprints_forget(const struct memory *memory, const char *name);
