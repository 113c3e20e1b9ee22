/* Bytes of a store that follow one another, and the hash that pins their content.
 *
 * A slot's seal stops a daemon from forging, but not a thief of the keyring whom a daemon helps:
 * the MAC key does not rotate. So the directory, which the keyring pins, has a hash of each extent.
 *
 * An extent has one part in each slot that it touches: the slot's data that it covers. Its hash is
 * the SHA-256 of its only part or, if it has several, of their SHA-256s end to end. So each part
 * can be hashed by the thread that encrypts or decrypts its slot. */
#pragma once

#include "client/lib/integrity/spans.h"
#include "common/base/bytes.h"
#include "common/base/sha256.h"

#define MAX_GROUP_SLOTS 64

/* The values are stored. */
enum pin {
    PIN_NONE, /* stored in format 1, which had no hashes: only the seals protect it */
    PIN_SET,
    PIN_LOST, /* no daemon had it whole, and a repair gave it up */
};

/* Bytes are numbered through the slots' data areas: byte p lies in slot p / capacity. An extent
 * that touches several slots starts with the first, and has them all to itself. */
struct extent {
    uint64_t position, length;
    uint64_t stamp;   /* that its slots carry */
    uint64_t version; /* of the store, when those slots were written */
    bool is_page;     /* it holds part of the directory, and no users' data */
    enum pin pin;
    uint8_t hash[SHA256_BYTES];
};

/* Slots form aligned groups of this many, with at most 1 MiB of data unless one slot has more. No
 * extent crosses from one group to the next, so a group can be checked by itself. */
size_t group_slots(size_t capacity);

static inline uint64_t extent_first_slot(const struct extent *extent, size_t capacity)
{
    return extent->position / capacity;
}

/* One more than its last slot. */
static inline uint64_t extent_end_slot(const struct extent *extent, size_t capacity)
{
    return divide_up(extent->position + extent->length, capacity);
}

/* The slots that it touches, with stamp 1. */
static inline struct span extent_slots(const struct extent *extent, size_t capacity)
{
    uint64_t first = extent_first_slot(extent, capacity);
    return (struct span){first, extent_end_slot(extent, capacity) - first, 1};
}

/* The hash that an extent has if it holds these bytes, which fill at most a group. */
void extent_hash(uint8_t hash[SHA256_BYTES], const uint8_t *data, size_t length, size_t capacity);

/* The hashes of an extent's parts, in order. */
struct part_hashes {
    uint8_t hashes[MAX_GROUP_SLOTS][SHA256_BYTES];
    size_t count;
};

void part_hashes_add(struct part_hashes *parts, const uint8_t hash[SHA256_BYTES]);
/* Gives the extent's hash. */
void part_hashes_join(const struct part_hashes *parts, uint8_t hash[SHA256_BYTES]);
