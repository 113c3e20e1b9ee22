/* Sizes that are part of the protocol, and that both ends therefore know. */
#pragma once

#include "common/base/bytes.h"

#define PROTOCOL_VERSION 1
#define ID_BYTES 32  /* a memory's id; a change's id; a head */
#define KEY_BYTES 32 /* an Ed25519 public key */

#define MAX_SERVERS 32 /* of one memory, so that a set of them fits a uint32_t */
#define MAX_FRAME_BYTES (16 * MIB)
#define MAX_DATA_BYTES (15 * MIB) /* the slots, queries or answers in one frame */
#define MAX_SLOT_BYTES (4 * MIB)  /* as stored */
#define MAX_LABEL_BYTES (1 * MIB) /* a State's label; its escrow */
#define MAX_QUERIES 64            /* in one Query; elements in one Evaluate */

/* A memory is stored in runs of this many slots. A PIR row never crosses from one to the next. */
static inline size_t run_slots(size_t slot_bytes)
{
    size_t slots = 1;
    while (2 * slots * slot_bytes <= 256 * KIB)
        slots *= 2;
    return slots;
}

/* A daemon serves a slot that is filled with this byte in place of one that its disk has spoilt. */
#define SPOILT_BYTE 0xff

/* A set of daemons is a uint32_t with a bit for each. These make the set of one daemon, and the set
 * of the first `count`. */
static inline uint32_t bit(unsigned index)
{
    return (uint32_t)1 << index;
}

static inline uint32_t first_bits(unsigned count)
{
    return (uint32_t)(((uint64_t)1 << count) - 1);
}

static inline unsigned peer_total(uint32_t set)
{
    return (unsigned)__builtin_popcount(set);
}

/* Loops over the members of a set of daemons, as it is at the start. */
#define FOR_PEERS(peer, set)                                                                       \
    for (unsigned rest_##peer = (set), (peer) = 0;                                                 \
         rest_##peer && ((peer) = (unsigned)__builtin_ctz(rest_##peer), 1);                        \
         rest_##peer &= rest_##peer - 1)
