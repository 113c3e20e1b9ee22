#include "common/group/voprf.h"

#include <sodium.h>

#include "common/base/bytes.h"
#include "common/group/ristretto.h"

#define CONTEXT "OPRFV1-\x01-ristretto255-SHA512"
#define HASH_BYTES crypto_hash_sha512_BYTES
#define HASH_BLOCK_BYTES 128
#define CHUNK 64 /* inputs that go to the kernel at once */

typedef crypto_hash_sha512_state hash_state;

static void put_text(hash_state *hash, const char *text)
{
    crypto_hash_sha512_update(hash, (const uint8_t *)text, strlen(text));
}

static void put_number(hash_state *hash, size_t number)
{
    const uint8_t bytes[] = {(uint8_t)(number >> 8), (uint8_t)number};
    crypto_hash_sha512_update(hash, bytes, sizeof bytes);
}

static void put_field(hash_state *hash, const uint8_t *data, size_t size)
{
    put_number(hash, size);
    crypto_hash_sha512_update(hash, data, size);
}

/* RFC 9380's expand_message_xmd, for one block of output. Hash the message between expand_begin and
 * expand_end. */
static void expand_begin(hash_state *hash)
{
    static const uint8_t zeros[HASH_BLOCK_BYTES];
    crypto_hash_sha512_init(hash);
    crypto_hash_sha512_update(hash, zeros, sizeof zeros);
}

static void expand_end(hash_state *hash, const char *domain, uint8_t uniform[UNIFORM_BYTES])
{
    const uint8_t domain_size = (uint8_t)strlen(domain);
    put_number(hash, UNIFORM_BYTES);
    for (uint8_t block = 0; block < 2; block++) {
        if (block > 0) {
            crypto_hash_sha512_init(hash);
            crypto_hash_sha512_update(hash, uniform, UNIFORM_BYTES);
        }
        crypto_hash_sha512_update(hash, &block, 1);
        put_text(hash, domain);
        crypto_hash_sha512_update(hash, &domain_size, 1);
        crypto_hash_sha512_final(hash, uniform);
    }
}

static void expand_to_scalar(hash_state *hash, uint8_t scalar[SCALAR_BYTES])
{
    uint8_t uniform[UNIFORM_BYTES];
    expand_end(hash, "HashToScalar-" CONTEXT, uniform);
    crypto_core_ristretto255_scalar_reduce(scalar, uniform);
}

static status check_key(const uint8_t *key, struct error *error)
{
    return scalar_is_unit(key) ? OK : FAIL(error, ERR_INVALID, "the VOPRF key is not valid");
}

static status check_count(size_t count, struct error *error)
{
    if (count == 0 || count > VOPRF_MAX_BATCH)
        return FAIL(error, ERR_INVALID, "a VOPRF proof covers from 1 to %d elements, not %zu",
                    VOPRF_MAX_BATCH, count);
    return OK;
}

static status check_inputs(const struct voprf_input *inputs, size_t count, struct error *error)
{
    for (size_t i = 0; i < count; i++)
        if (inputs[i].size > VOPRF_MAX_INPUT_BYTES)
            return FAIL(error, ERR_INVALID, "a VOPRF input of %zu bytes is over the limit of %d",
                        inputs[i].size, VOPRF_MAX_INPUT_BYTES);
    return OK;
}

/* out[i] = scalar * HashToGroup(inputs[i]), for up to CHUNK inputs. */
static status multiply_inputs(uint8_t *out, const uint8_t *scalar, const struct voprf_input *inputs,
                              size_t count, struct error *error)
{
    uint8_t uniform[CHUNK * UNIFORM_BYTES];
    hash_state begun;
    TRY(check_inputs(inputs, count, error));
    expand_begin(&begun);
    for (size_t i = 0; i < count; i++) {
        hash_state hash = begun;
        crypto_hash_sha512_update(&hash, inputs[i].data, inputs[i].size);
        expand_end(&hash, "HashToGroup-" CONTEXT, uniform + i * UNIFORM_BYTES);
    }
    bool good = group_best()->multiply_hashed(out, scalar, uniform, count);
    sodium_memzero(uniform, count * UNIFORM_BYTES);
    return good ? OK : FAIL(error, ERR_INVALID, "a VOPRF input hashes to the identity");
}

static void hash_output(uint8_t *output, struct voprf_input input, const uint8_t *element)
{
    hash_state hash;
    crypto_hash_sha512_init(&hash);
    put_field(&hash, input.data, input.size);
    put_field(&hash, element, ELEMENT_BYTES);
    put_text(&hash, "Finalize");
    crypto_hash_sha512_final(&hash, output);
}

/* sum += scalar * element */
static bool accumulate(uint8_t *sum, const uint8_t *scalar, const uint8_t *element)
{
    uint8_t term[ELEMENT_BYTES];
    return group_multiply(term, scalar, element, 1) &&
           crypto_core_ristretto255_add(sum, sum, term) == 0;
}

/* What the proof's challenge covers, under the RFC's names. All zeros is where the sums start. */
struct transcript {
    uint8_t b[ELEMENT_BYTES], m[ELEMENT_BYTES], z[ELEMENT_BYTES];
    uint8_t t2[ELEMENT_BYTES], t3[ELEMENT_BYTES];
};

/* The RFC's ComputeComposites. A verifier passes a NULL `key`. With the key, Z takes only one
 * multiplication. */
static bool combine(struct transcript *transcript, const uint8_t *key, const uint8_t *blinded,
                    const uint8_t *evaluated, size_t count)
{
    static const uint8_t domain[] = "Seed-" CONTEXT;
    uint8_t seed[HASH_BYTES], weight[SCALAR_BYTES];
    hash_state hash;
    crypto_hash_sha512_init(&hash);
    put_field(&hash, transcript->b, ELEMENT_BYTES);
    put_field(&hash, domain, sizeof domain - 1);
    crypto_hash_sha512_final(&hash, seed);

    for (size_t i = 0; i < count; i++) {
        const uint8_t *c = blinded + i * ELEMENT_BYTES, *d = evaluated + i * ELEMENT_BYTES;
        expand_begin(&hash);
        put_field(&hash, seed, sizeof seed);
        put_number(&hash, i);
        put_field(&hash, c, ELEMENT_BYTES);
        put_field(&hash, d, ELEMENT_BYTES);
        put_text(&hash, "Composite");
        expand_to_scalar(&hash, weight);
        if (!accumulate(transcript->m, weight, c) ||
            (!key && !accumulate(transcript->z, weight, d)))
            return false;
    }
    return !key || group_multiply(transcript->z, key, transcript->m, 1);
}

static void challenge(uint8_t scalar[SCALAR_BYTES], const struct transcript *transcript)
{
    const uint8_t *fields[] = {transcript->b, transcript->m, transcript->z, transcript->t2,
                               transcript->t3};
    hash_state hash;
    expand_begin(&hash);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        put_field(&hash, fields[i], ELEMENT_BYTES);
    put_text(&hash, "Challenge");
    expand_to_scalar(&hash, scalar);
}

static bool prove(uint8_t *proof, struct transcript *transcript, const uint8_t *key)
{
    uint8_t nonce[SCALAR_BYTES], product[SCALAR_BYTES];
    crypto_core_ristretto255_scalar_random(nonce);
    bool good = crypto_scalarmult_ristretto255_base(transcript->t2, nonce) == 0 &&
                group_multiply(transcript->t3, nonce, transcript->m, 1);
    challenge(proof, transcript);
    crypto_core_ristretto255_scalar_mul(product, proof, key);
    crypto_core_ristretto255_scalar_sub(proof + SCALAR_BYTES, nonce, product);
    sodium_memzero(nonce, sizeof nonce);
    sodium_memzero(product, sizeof product);
    return good;
}

static bool verify(const uint8_t *proof, struct transcript *transcript)
{
    const uint8_t *c = proof, *s = proof + SCALAR_BYTES;
    uint8_t expected[SCALAR_BYTES];
    if (!scalar_is_reduced(c) || !scalar_is_reduced(s) ||
        crypto_scalarmult_ristretto255_base(transcript->t2, s) != 0 ||
        !accumulate(transcript->t2, c, transcript->b) ||
        !accumulate(transcript->t3, s, transcript->m) ||
        !accumulate(transcript->t3, c, transcript->z))
        return false;
    challenge(expected, transcript);
    return sodium_memcmp(expected, c, SCALAR_BYTES) == 0;
}

void voprf_generate_key(uint8_t key[VOPRF_KEY_BYTES])
{
    crypto_core_ristretto255_scalar_random(key);
}

status voprf_public_key(uint8_t public_key[VOPRF_ELEMENT_BYTES], const uint8_t key[VOPRF_KEY_BYTES],
                        struct error *error)
{
    TRY(check_key(key, error));
    crypto_scalarmult_ristretto255_base(public_key, key);
    return OK;
}

status voprf_blind(uint8_t blind[VOPRF_BLIND_BYTES], uint8_t blinded[VOPRF_ELEMENT_BYTES],
                   struct voprf_input input, struct error *error)
{
    crypto_core_ristretto255_scalar_random(blind);
    return multiply_inputs(blinded, blind, &input, 1, error);
}

status voprf_blind_evaluate(uint8_t *evaluated, uint8_t proof[VOPRF_PROOF_BYTES],
                            const uint8_t key[VOPRF_KEY_BYTES], const uint8_t *blinded,
                            size_t count, struct error *error)
{
    struct transcript transcript = {0};
    TRY(check_count(count, error));
    TRY(voprf_public_key(transcript.b, key, error));
    if (!group_multiply(evaluated, key, blinded, count) ||
        !combine(&transcript, key, blinded, evaluated, count) || !prove(proof, &transcript, key))
        return FAIL(error, ERR_INVALID, "a blinded element is not a valid ristretto255 element");
    return OK;
}

status voprf_finalize(uint8_t *outputs, const uint8_t public_key[VOPRF_ELEMENT_BYTES],
                      const struct voprf_input *inputs, const uint8_t *blinds,
                      const uint8_t *blinded, const uint8_t *evaluated,
                      const uint8_t proof[VOPRF_PROOF_BYTES], size_t count, struct error *error)
{
    struct transcript transcript = {0};
    TRY(check_count(count, error));
    TRY(check_inputs(inputs, count, error));
    memcpy(transcript.b, public_key, ELEMENT_BYTES);
    if (!combine(&transcript, NULL, blinded, evaluated, count) || !verify(proof, &transcript))
        return FAIL(error, ERR_CORRUPT, "the VOPRF proof does not match the public key");

    uint8_t inverse[SCALAR_BYTES], element[ELEMENT_BYTES] = {0};
    bool good = true;
    for (size_t i = 0; good && i < count; i++) {
        good = crypto_core_ristretto255_scalar_invert(inverse, blinds + i * SCALAR_BYTES) == 0 &&
               group_multiply(element, inverse, evaluated + i * ELEMENT_BYTES, 1);
        hash_output(outputs + i * VOPRF_OUTPUT_BYTES, inputs[i], element);
    }
    sodium_memzero(inverse, sizeof inverse);
    sodium_memzero(element, sizeof element);
    return good ? OK : FAIL(error, ERR_INVALID, "a VOPRF blind is not valid");
}

status voprf_evaluate(uint8_t *outputs, const uint8_t key[VOPRF_KEY_BYTES],
                      const struct voprf_input *inputs, size_t count, struct error *error)
{
    uint8_t elements[CHUNK * ELEMENT_BYTES];
    status result = check_key(key, error);
    for (size_t done = 0; result == OK && done < count; done += CHUNK) {
        size_t now = min64(CHUNK, count - done);
        result = multiply_inputs(elements, key, inputs + done, now, error);
        for (size_t i = 0; result == OK && i < now; i++)
            hash_output(outputs + (done + i) * VOPRF_OUTPUT_BYTES, inputs[done + i],
                        elements + i * ELEMENT_BYTES);
    }
    sodium_memzero(elements, sizeof elements);
    return result;
}
