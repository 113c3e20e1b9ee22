/* One daemon's hint for one revision of a memory: fetched from that daemon, and cached on disk.
 * A hint cannot be authenticated, so it is used for no other daemon's answers. */
#pragma once

#include "client/lib/retrieval/pir_fetch.h"

/* All zeros is no hint. */
struct hint {
    const uint8_t *data;
    uint8_t *file; /* a mapping: the cache file's header, then `data` */
    size_t file_bytes;
};

/* Fills an empty hint from the cache, unless that is absent, damaged or for another matrix. */
void hint_load(struct hint *hint, const struct pir_fetch *fetch, unsigned peer);
/* The CRC-64 by which a daemon names a hint. */
uint64_t hint_checksum(const struct hint *hint);
/* Fills an empty hint from one daemon. If the daemon fails, the result is still OK: the hint stays
 * empty, `*fault` receives the failure, and `*moved` says whether the daemon is at another
 * revision. Any other result is a failure of the client itself. */
MUST_USE status hint_download(struct hint *hint, const struct pir_fetch *fetch, unsigned peer,
                              bool *moved, struct error *fault, struct error *error);
/* Caches a downloaded hint. A failure costs only a notice. */
void hint_save(const struct hint *hint, const struct pir_fetch *fetch, unsigned peer);
void hint_free(struct hint *hint);
