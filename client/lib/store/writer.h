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
    struct buffer owners; /* for each part, the number of its extent in the directory */
};

struct writer {
    struct store *store;
    struct change *change;
    struct ue_client *cipher;
    struct load filling, encrypting; /* the second gets its batch only when one is not enough */
    size_t pinning;                  /* the extent whose parts are in `hashes` */
    struct part_hashes hashes;
};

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
/* Says that these bytes of that data have just been added to the directory's last extent. */
MUST_USE status writer_claim(struct writer *writer, size_t offset, size_t length,
                             struct error *error);
MUST_USE status writer_push(struct writer *writer, uint64_t slot, uint64_t stamp, size_t length,
                            struct error *error);
/* Sends what has been pushed. The extents that were claimed then have their pins. */
MUST_USE status writer_flush(struct writer *writer, struct error *error);
MUST_USE status writer_commit(struct writer *writer, const struct snapshot *next,
                              struct error *error);
void writer_end(struct writer *writer);
