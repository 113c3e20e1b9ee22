/* The paper's ue_cli: seals and encrypts slots, and the reverse, in batches on all cores. */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/integrity/seal.h"
#include "common/base/sha256.h"

/* Some of a slot's data, to be hashed while it is in the processor's cache. Bytes past the end of
 * the data are left out. */
struct part {
    size_t offset, length;
    uint8_t hash[SHA256_BYTES];
};

/* One slot of a batch. */
struct slot {
    uint64_t index;
    uint64_t stamp; /* given when encrypting; found when decrypting */
    size_t length;  /* of the data after the seal's header; given or found as the stamp is */
    uint8_t *plain;
    uint8_t *cipher; /* only read when decrypting */
    /* The cipher is zeros, and so counts as sound and empty. Unless `decoy` is NULL, that is
     * decrypted in its place, so that the time taken does not show how many such slots there are.
     */
    bool vacant;
    const uint8_t *decoy;
    enum verdict verdict;
    struct part *parts;
    size_t part_count;
};

/* The bytes of data that one of a store's slots holds. */
static inline size_t slot_capacity(const struct record *record)
{
    return record->store.plain_bytes - SEAL_BYTES;
}

struct ue_client;

/* With `latest`, for the key that the record's rotation leads to. `record` must outlive it. */
MUST_USE status ue_client_open(struct ue_client **client, const struct record *record, bool latest,
                               struct error *error);
/* Frees `*client`, if it is not NULL, once its work has ended. Suits SCOPED. */
void ue_client_close(struct ue_client **client);

/* These two only start the work, on other threads. The slots are theirs until ue_client_await,
 * which must come before the next batch. */
MUST_USE status ue_client_encrypt(struct ue_client *client, struct slot *slots, size_t count,
                                  struct error *error);
/* Gives each slot the verdict on its seal and its noise. For inspection.c alone. */
MUST_USE status ue_client_decrypt(struct ue_client *client, struct slot *slots, size_t count,
                                  struct error *error);

/* Takes a share of the work that is left, if any, and waits for its end. */
MUST_USE status ue_client_await(struct ue_client *client, struct error *error);

/* How many slots at a time keep the cores busy and progress lively: a power of two. */
size_t batch_slots(const struct record *record);

/* Room for a batch to encrypt. */
struct batch {
    struct slot *slots; /* their `plain` and `cipher` point into the buffers, in order */
    size_t capacity;
    struct buffer plain, cipher;
};

/* Has room for no more than `needed` slots. Starts as zeros, and is freed even after a failure. */
MUST_USE status batch_make(struct batch *batch, const struct record *record, uint64_t needed,
                           struct error *error);
void batch_free(struct batch *batch);
