/* AES-256 in counter mode on VAES, which OpenSSL 3.0 does not use for that mode. */
#include <sodium.h>

#include "common/base/wide_aes.h"
#include "common/ring/vector.h"

#define ROUNDS 14
#define WAYS (384 / sizeof(wide)) /* vectors in flight; every size is a multiple of 384 bytes */
#define FRAME_BYTES 2048          /* more than `generate` has on the stack */

/* The round key after `last`, in each block. Once a word fills every column ShiftRows does nothing,
 * so AESENCLAST is SubWord followed by the round's constant. */
KERNEL_INLINE wide next_round_key(wide before, wide last, size_t round)
{
    bool rotates = round % 2 == 0;
    wide word = wide_shuffle(last, wide_words(rotates ? 0x0c0f0e0d : 0x0f0e0d0c));
    word = wide_last_round(word, wide_words(rotates ? 1 << (round / 2 - 1) : 0));
    before ^= wide_shift_bytes(before, 4);
    before ^= wide_shift_bytes(before, 8);
    return before ^ word;
}

__attribute__((noinline)) static void generate(uint8_t *out, size_t size, const uint8_t *key,
                                               uint64_t stream)
{
    wide keys[ROUNDS + 1];
    UNROLLED (i, 2)
        keys[i] = wide_each(_mm_loadu_si128((const void *)(key + 16 * i)));
    UNROLLED (i, ROUNDS - 1)
        keys[i + 2] = next_round_key(keys[i], keys[i + 1], i + 2);

    static const uint64_t first_counts[] = {0, 0, 0, 1, 0, 2, 0, 3};
    const wide step = wide_each(_mm_set_epi64x(WIDE_BLOCKS, 0));
    const wide to_big_endian =
        wide_each(_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 15, 14, 13, 12, 11, 10, 9, 8));
    wide counters =
        wide_load((const void *)first_counts) | wide_each(_mm_set_epi64x(0, (long long)stream));
    for (size_t at = 0; at < size; at += sizeof(wide) * WAYS) {
        wide blocks[WAYS];
        UNROLLED (i, WAYS) {
            blocks[i] = wide_shuffle(counters, to_big_endian) ^ keys[0];
            counters += step;
        }
        UNROLLED (round, ROUNDS - 1) {
            UNROLLED (i, WAYS)
                blocks[i] = wide_round(blocks[i], keys[round + 1]);
        }
        UNROLLED (i, WAYS)
            wide_store((void *)(out + at + sizeof(wide) * i),
                       wide_last_round(blocks[i], keys[ROUNDS]));
    }
}

void WIDE(keystream_vaes)(uint8_t *out, size_t size, const uint8_t *key, uint64_t stream)
{
    generate(out, size, key, stream);
    /* Under AVX2 the round keys do not fit in registers and spill to the stack, so wipe it. Under
     * AVX-512 they fit. */
    if (WIDE_BLOCKS < 4)
        sodium_stackzero(FRAME_BYTES);
}
