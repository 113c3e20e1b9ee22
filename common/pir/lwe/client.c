/* The reader's side. No branch or address depends on a wanted row, a secret or the noise. */
#include <stdatomic.h>

#include <sodium.h>

#include "common/base/buffer.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "common/pir/lwe/kernel.h"
#include "common/pir/lwe/matrix.h"
#include "common/pir/lwe/steps.h"
#include "common/pir/schemes.h"

#define PIECE_ROWS ((size_t)2048) /* a thread's share at a time */
#define NOISE_ROWS ((size_t)512)  /* whose noise is drawn at a time */

struct batch {
    const struct pir_shape *shape;
    const uint64_t *wanted;
    size_t count;
    uint8_t *queries;
    const uint8_t *secrets;
    uint8_t noise_key[crypto_stream_chacha20_KEYBYTES];
    atomic_bool failed;
};

static uint8_t *query_word(const struct batch *batch, size_t q, uint64_t row)
{
    return batch->queries + (q * batch->shape->rows + row) * LWE_WORD;
}

/* Sets rows `first` to `end` of query q to e + 2^24·unit(wanted). */
static void write_noise(const struct batch *batch, size_t q, uint64_t first, uint64_t end)
{
    const struct lwe_kernel *kernel = lwe_kernel();
    uint8_t nonce[crypto_stream_chacha20_NONCEBYTES], uniform[8 * NOISE_ROWS];
    uint32_t noise[NOISE_ROWS] = {0};
    size_t samples = divide_up(end - first, LWE_NOISE_BLOCK) * LWE_NOISE_BLOCK;
    store64(nonce, q * LWE_MAX_ROWS + first);
    crypto_stream_chacha20(uniform, 8 * samples, nonce, batch->noise_key);
    for (size_t i = 0; i < samples; i += LWE_NOISE_BLOCK)
        kernel->noise(uniform + 8 * i, noise + i);

    uint8_t *words = query_word(batch, q, first);
    /* Volatile, or the compiler may fold the secret into the loop's counter and addresses. */
    const volatile uint64_t *wanted = &batch->wanted[q];
    for (size_t i = 0; i < end - first; i++) {
        uint32_t match = (uint32_t)equal_mask(first + i, *wanted);
        store32(words + i * LWE_WORD, noise[i] + (match & 1U << LWE_SCALE_BITS));
    }
    sodium_memzero(uniform, 8 * samples);
    sodium_memzero(noise, samples * sizeof noise[0]);
}

/* Adds A·s. Expanding A is the dearest step, so each stretch of it serves the whole batch. */
static bool add_masks(const struct batch *batch, uint64_t first, uint64_t end)
{
    const struct lwe_kernel *kernel = lwe_kernel();
    SCOPED(free_pointer) uint8_t *vectors = aligned_alloc(64, LWE_GROUP * LWE_VECTOR_BYTES);
    uint32_t masks[LWE_GROUP];
    SCOPED(lwe_matrix_close) _Alignas(64) struct lwe_matrix matrix = {0};
    bool good = vectors && lwe_matrix_open(&matrix, batch->shape->id, lwe_expander_at(0));
    for (uint64_t row = first; good && row < end; row += LWE_GROUP) {
        good = lwe_matrix_rows(&matrix, row, LWE_GROUP, vectors);
        for (size_t q = 0; good && q < batch->count; q++) {
            kernel->dot(vectors, batch->secrets + q * LWE_VECTOR_BYTES, masks);
            uint8_t *words = query_word(batch, q, row);
            for (size_t i = 0; i < min64(LWE_GROUP, end - row); i++)
                store32(words + i * LWE_WORD, load32(words + i * LWE_WORD) + masks[i]);
        }
    }
    sodium_memzero(masks, sizeof masks);
    return good;
}

static void write_piece(void *context, unsigned worker, size_t index)
{
    (void)worker;
    struct batch *batch = context;
    uint64_t first = index * PIECE_ROWS, end = min64(first + PIECE_ROWS, batch->shape->rows);
    for (size_t q = 0; q < batch->count; q++)
        for (uint64_t row = first; row < end; row += NOISE_ROWS)
            write_noise(batch, q, row, min64(row + NOISE_ROWS, end));
    if (!add_masks(batch, first, end))
        batch->failed = true;
}

status lwe_query(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                 uint8_t *const *queries, uint8_t *secrets, struct error *error)
{
    TRY(pir_check_wanted(shape, wanted, count, error));
    if (count == 0)
        return OK;

    struct batch batch = {shape, wanted, count, queries[0], secrets, {0}, false};
    randombytes_buf(secrets, count * LWE_VECTOR_BYTES);
    randombytes_buf(batch.noise_key, sizeof batch.noise_key);
    parallel_for(parallel_workers(), divide_up(shape->rows, PIECE_ROWS), write_piece, &batch);
    sodium_memzero(batch.noise_key, sizeof batch.noise_key);

    size_t bytes = count * shape->rows * LWE_WORD;
    if (batch.failed) {
        sodium_memzero(queries[0], bytes); /* without A·s, they show the wanted rows */
        return FAIL_MEMORY(error);
    }
    /* Every daemon gets the same query. Two different queries under one secret would give the row
     * away. */
    for (unsigned server = 1; server < shape->servers; server++)
        memcpy(queries[server], queries[0], bytes);
    return OK;
}

/* Rounds an answer to a row, and says whether its noise is within nine standard deviations of what
 * the worst entries give. If not, the answer and the hint are not of the same matrix. */
static bool round_answer(const struct pir_shape *shape, const uint8_t *answer,
                         const uint32_t *unmask, uint8_t *row)
{
    const uint32_t half = 1U << (LWE_SCALE_BITS - 1);
    const uint64_t tenths = 9 * LWE_SIGMA_TENTHS * 128;
    uint32_t bound = square_root(tenths * tenths * shape->rows) / 10, outside = 0;
    for (size_t j = 0; j < shape->row_bytes; j++) {
        uint32_t word = load32(answer + j * LWE_WORD) + unmask[j];
        row[j] = (uint8_t)((word + half) >> LWE_SCALE_BITS);
        outside |= 2 * bound - ((word + bound) & (2 * half - 1));
    }
    return outside >> 31 == 0;
}

status lwe_reconstruct(const struct pir_shape *shape, struct pir_decoding *decoding,
                       struct error *error)
{
    decoding->liars = 0;
    decoding->disputed = false;
    bool answered = false;
    for (unsigned server = 0; server < shape->servers; server++)
        answered |= decoding->answers[server] != NULL;
    if (!answered)
        return FAIL(error, ERR_UNAVAILABLE, "no daemon answered the query");

    size_t words = shape->row_bytes;
    SCOPED(buffer_free) struct buffer space = {0};
    TRY(buffer_resize(&space, words * LWE_WORD, error));
    uint32_t *unmask = (uint32_t *)space.data;
    for (size_t k = 0; k < LWE_DIMENSION; k += LWE_GROUP)
        lwe_kernel()->subtract(unmask, decoding->hint + k * words * LWE_WORD, words,
                               decoding->secret + k * LWE_WORD);

    for (unsigned server = 0; server < shape->servers; server++) {
        const uint8_t *answer = decoding->answers[server];
        if (!answer)
            continue;
        if (!round_answer(shape, answer, unmask, decoding->row))
            decoding->liars |= 1U << server;
        if (!decoding->accept || decoding->accept(decoding->context, decoding->row))
            return OK;
    }
    sodium_memzero(decoding->row, words);
    return FAIL(error, ERR_CORRUPT, "the answer or the hint is wrong: the row is not authentic");
}
