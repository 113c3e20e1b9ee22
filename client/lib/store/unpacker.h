/* Fetches the bytes of some files, and hands them to an extraction, to memory or to a stream. It
 * can go on after the store has changed, as long as the bytes that it still needs have not. */
#pragma once

#include "client/lib/local/extract.h"
#include "client/lib/store/store.h"

/* It starts as zeros but for the first five fields. */
struct unpacker {
    const struct listing *listing;
    struct extraction *extraction;
    uint8_t *memory; /* takes the one file but for its holes; without either, `fd` does */
    int fd;
    const char *privacy; /* as for ismr_get */

    struct store *store;
    struct buffer pieces;       /* the wanted parts of extents, in the order of the files */
    struct buffer by_position;  /* pointers to them */
    bool begun;                 /* it has taken some bytes */
    const char *lost, *changed; /* the name of a wanted file that cannot be had, for that reason */

    struct buffer output; /* gathers small writes to one file */
    size_t output_entry;
    uint64_t output_end; /* the offset that follows it */
    size_t next;         /* for a stream: the first piece that is not output whole */
};

/* Plans to fetch the bytes of each file that lie in `range`. They are output from offset 0 on. */
MUST_USE status unpacker_plan(struct unpacker *unpacker, struct store *store, struct run range,
                              struct error *error);
/* Fetches what is left. `size` is that of a stream, which gets zeros for any holes. */
MUST_USE status unpacker_run(struct unpacker *unpacker, struct store *store, uint64_t size,
                             struct error *error);
void unpacker_free(struct unpacker *unpacker);
