#include "common/group/embed.h"

#include <stdlib.h>

#include <sodium.h>

#include "common/base/bytes.h"

#define ROUNDS 8
#define HALF_BYTES (ELEMENT_BYTES / 2)
#define TRIES (1U << 14) /* the counter fills the 254 bits that a block leaves */

/* What a tweak expands to. */
struct permutation {
    uint8_t round_keys[ROUNDS][crypto_core_hchacha20_KEYBYTES];
};

static void choose_permutation(struct permutation *permutation, const struct embedding *run,
                               size_t position)
{
    uint8_t key[crypto_stream_chacha20_KEYBYTES] = {0}, index[crypto_stream_chacha20_NONCEBYTES];
    /* Decryption must recover the nonce first, so the permutation at position 0, which hides the
     * nonce, cannot depend on it. */
    if (position > 0) {
        memcpy(key, run->nonce, EMBED_BLOCK_BYTES);
        key[EMBED_BLOCK_BYTES] = 1;
    }
    store64(index, position == run->total - 1 ? 0 : position);
    crypto_stream_chacha20((uint8_t *)permutation, sizeof *permutation, index, key);
    sodium_memzero(key, sizeof key);
}

static void xor_into(uint8_t *restrict to, const uint8_t *restrict from, size_t size)
{
    for (size_t i = 0; i < size; i++)
        to[i] ^= from[i];
}

/* A Feistel network on bits 1 to 254. Bits 0 and 255 are zero in every encoding, and stay so. */
static void permute(uint8_t *block, const struct permutation *permutation, bool inverse)
{
    uint8_t pad[crypto_core_hchacha20_OUTPUTBYTES];
    for (size_t step = 0; step < ROUNDS; step++) {
        size_t round = inverse ? ROUNDS - 1 - step : step;
        size_t source = round % 2 * HALF_BYTES, target = HALF_BYTES - source;
        crypto_core_hchacha20(pad, block + source, permutation->round_keys[round], NULL);
        for (size_t at = 0; at < HALF_BYTES; at += 8) {
            size_t to = target + at;
            uint64_t bits = to == 0 ? ~UINT64_C(1) : to == 24 ? UINT64_MAX >> 1 : UINT64_MAX;
            store64(block + to, load64(block + to) ^ (load64(pad + at) & bits));
        }
    }
    sodium_memzero(pad, sizeof pad);
}

size_t embed_fit(size_t wanted)
{
    return max64(1, divide_up(wanted, EMBED_BLOCK_BYTES)) * EMBED_BLOCK_BYTES;
}

size_t embed_count(size_t plain_bytes)
{
    return plain_bytes / EMBED_BLOCK_BYTES + 2;
}

bool embedding_advance(struct embedding *run)
{
    run->first += run->count;
    run->count = min64(EMBED_RUN, run->total - run->first);
    return run->count > 0;
}

void embedding_wipe(struct embedding *run)
{
    sodium_memzero(run, sizeof *run);
}

/* The blocks of a run that have no element yet. */
struct search {
    size_t count;
    struct {
        size_t index; /* in the run */
        const uint8_t *block;
    } pending[EMBED_RUN];
    struct permutation permutations[EMBED_RUN];
    uint8_t candidates[EMBED_RUN][ELEMENT_BYTES];
};

static void search_begin(struct search *search, struct embedding *run, const uint8_t *plain)
{
    search->count = run->count;
    for (size_t i = 0; i < run->count; i++) {
        size_t position = run->first + i;
        const uint8_t *block = run->checksum;
        if (position == 0) {
            randombytes_buf(run->nonce, sizeof run->nonce);
            block = run->nonce;
        } else if (position < run->total - 1) {
            block = plain + (position - 1) * EMBED_BLOCK_BYTES;
            xor_into(run->checksum, block, EMBED_BLOCK_BYTES);
        }
        search->pending[i].index = i;
        search->pending[i].block = block;
        choose_permutation(&search->permutations[i], run, position);
    }
}

/* Tries one counter on every pending block. Branching on the outcome is safe: a permutation that is
 * secret and serves one block alone gives candidates that say nothing of that block. */
static void search_try(struct search *search, struct embedding *run, unsigned counter)
{
    for (size_t i = 0; i < search->count; i++) {
        uint8_t *candidate = search->candidates[i];
        candidate[0] = (uint8_t)(counter << 1);
        memcpy(candidate + 1, search->pending[i].block, EMBED_BLOCK_BYTES);
        candidate[ELEMENT_BYTES - 1] = (uint8_t)(counter >> 7);
        permute(candidate, &search->permutations[search->pending[i].index], false);
    }
    bool valid[EMBED_RUN];
    group_best()->validate(valid, (const uint8_t *)search->candidates, search->count);

    size_t left = 0;
    for (size_t i = 0; i < search->count; i++)
        if (valid[i])
            memcpy(run->elements + search->pending[i].index * ELEMENT_BYTES, search->candidates[i],
                   ELEMENT_BYTES);
        else
            search->pending[left++] = search->pending[i];
    search->count = left;
}

status embed(struct embedding *run, const uint8_t *plain, struct error *error)
{
    struct search *search = malloc(sizeof *search);
    if (!search)
        return FAIL_MEMORY(error);
    search_begin(search, run, plain);
    for (unsigned counter = 0; search->count > 0 && counter < TRIES; counter++)
        search_try(search, run, counter);
    bool found = search->count == 0;
    sodium_memzero(search, sizeof *search);
    free(search);
    return found ? OK : FAIL(error, ERR_UNAVAILABLE, "no group element encodes a block; try again");
}

bool extract(struct embedding *run, uint8_t *plain)
{
    struct permutation permutation;
    for (size_t i = 0; i < run->count; i++) {
        size_t position = run->first + i;
        uint8_t *element = run->elements + i * ELEMENT_BYTES, *block = element + 1;
        choose_permutation(&permutation, run, position);
        permute(element, &permutation, true);
        if (position == 0) {
            memcpy(run->nonce, block, EMBED_BLOCK_BYTES);
            continue;
        }
        /* The last block is the XOR of the others, so the XOR of them all is zero if nothing was
         * altered. */
        xor_into(run->checksum, block, EMBED_BLOCK_BYTES);
        if (position < run->total - 1)
            memcpy(plain + (position - 1) * EMBED_BLOCK_BYTES, block, EMBED_BLOCK_BYTES);
    }
    sodium_memzero(&permutation, sizeof permutation);
    return run->first + run->count < run->total || sodium_is_zero(run->checksum, EMBED_BLOCK_BYTES);
}
