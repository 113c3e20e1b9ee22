/* Encrypts slots in batches, pins the extents in them, and sends them as part of a change. While
 * other threads encrypt one batch, the caller's sends the one before and fills the one after. */
#pragma once

#include "client/lib/encryption/ue_client.h"
#include "client/lib/replication/change.h"
#include "client/lib/store/store.h"

/* A batch, and what has been put in it. */
struct load {
    struct batch batch;
    size_t filled;
    struct buffer parts;  /* of the batch's slots, in order */
    struct buffer owners; /* for each part, the number of its extent */
};

struct writer {
    struct store *store;
    struct change *change;
    struct ue_client *cipher;
    struct load filling, encrypting; /* the second gets its batch only when one is not enough */
    uint64_t pushed;                 /* slots, in all */
    struct buffer extents;           /* that have been claimed */
    size_t pinning;                  /* the one whose parts are in `hashes` */
    struct part_hashes hashes;
};

static inline struct extent *writer_extents(const struct writer *writer)
{
    return (struct extent *)writer->extents.data;
}

static inline size_t writer_extent_count(const struct writer *writer)
{
    return writer->extents.size / sizeof(struct extent);
}

/* All zeros is an ordinary change. */
struct purpose {
    uint32_t afresh; /* unless 0, it writes every slot of the store, on those daemons alone */
    bool removes;    /* it only removes data */
};

/* `slots` is a guess at how many will be written, which only sizes the batch. `writer` starts as
 * zeros, and is ended even after a failure. */
MUST_USE status writer_begin(struct writer *writer, struct store *store, uint64_t slots,
                             struct purpose purpose, struct error *error);
/* Where the next slot's data goes. It stays the same until writer_push. */
uint8_t *writer_data(struct writer *writer);
/* Says that `part`, an extent in one slot with no pin yet, is in that data. If it `continues` the
 * bytes that were last claimed, it joins their extent where the two may be one. */
MUST_USE status writer_claim(struct writer *writer, const struct extent *part, bool continues,
                             struct error *error);
MUST_USE status writer_push(struct writer *writer, uint64_t slot, uint64_t stamp, size_t length,
                            struct error *error);
/* Sends what has been pushed. The extents that were claimed then have their pins. */
MUST_USE status writer_flush(struct writer *writer, struct error *error);
MUST_USE status writer_commit(struct writer *writer, const struct snapshot *next,
                              struct error *error);
void writer_end(struct writer *writer);
