#include "tests/unit/pir/world.h"

#include <stdlib.h>

#include <sodium.h>

#include "common/pir/ldc.h"
#include "tests/unit/unit.h"

static void *allocate(size_t bytes)
{
    void *memory = malloc(bytes);
    ck_assert_ptr_nonnull(memory);
    return memory;
}

static const uint8_t **row_pointers(const uint8_t *matrix, size_t rows, size_t row_bytes)
{
    const uint8_t **pointers = allocate(rows * sizeof *pointers);
    for (size_t i = 0; i < rows; i++)
        pointers[i] = matrix + i * row_bytes;
    return pointers;
}

static bool authentic(void *context, const uint8_t *row)
{
    struct world *world = context;
    size_t skip = world->tolerated;
    world->accepts++;
    return memcmp(row + skip, world->truth + skip, world->shape.row_bytes - skip) == 0;
}

void world_make_shape(struct world *world, uint32_t scheme, struct pir_shape shape)
{
    *world = (struct world){.scheme = pir_scheme_by_id(scheme), .shape = shape};
    ASSERT_OK(world->scheme->check(&shape, &err));
    ck_assert_uint_le(world->scheme->secret_bytes(&shape), sizeof world->secret);
    size_t bytes = shape.row_bytes;
    world->quorum = world->scheme->quorum(&shape);
    world->matrix = allocate(shape.rows * bytes);
    randombytes_buf(world->matrix, shape.rows * bytes);
    world->stored_rows = scheme == PIR_LDC ? ldc_codeword_symbols(&shape) : shape.rows;
    world->stored = allocate(world->stored_rows * bytes);
    if (scheme == PIR_LDC) {
        const uint8_t **message = row_pointers(world->matrix, shape.rows, bytes);
        const uint8_t **codeword = row_pointers(world->stored, world->stored_rows, bytes);
        ldc_encode(&shape, message, (uint8_t *const *)codeword, bytes);
        free(message);
        free(codeword);
    } else {
        memcpy(world->stored, world->matrix, shape.rows * bytes);
    }
    for (unsigned j = 0; j < shape.servers; j++) {
        world->queries[j] = allocate(world->scheme->query_bytes(&shape));
        world->answers[j] = allocate(world->scheme->answer_bytes(&shape));
    }
    world->row = allocate(bytes);
    world->decoding = (struct pir_decoding){
        .secret = world->secret, .accept = authentic, .context = world, .row = world->row};
}

void world_make(struct world *world, unsigned servers, unsigned collude, unsigned degree,
                size_t row_bytes)
{
    struct pir_shape shape = {.rows = 9,
                              .row_bytes = row_bytes,
                              .servers = servers,
                              .collude = collude,
                              .code = {servers < 4 ? 2 : 4, degree, 2}};
    if (degree > 0)
        shape.rows = ldc_message_symbols(&shape);
    world_make_shape(world, degree > 0 ? PIR_LDC : PIR_SHAMIR, shape);
}

void world_free(struct world *world)
{
    for (unsigned j = 0; j < MAX_SERVERS; j++) {
        free(world->queries[j]);
        free(world->answers[j]);
    }
    free(world->matrix);
    free(world->stored);
    free(world->row);
}

void world_answer(struct world *world, uint32_t daemons)
{
    size_t bytes = world->shape.row_bytes;
    const uint8_t **row = row_pointers(world->stored, world->stored_rows, bytes);
    for (; daemons; daemons &= daemons - 1) {
        const uint8_t *query = world->queries[__builtin_ctz(daemons)];
        uint8_t *answer = memset(world->answers[__builtin_ctz(daemons)], 0, bytes);
        if (world->scheme->answer) {
            struct pir_rows rows = {.row = row, .count = world->stored_rows};
            ck_assert(world->scheme->answer(&world->shape, &rows, &query, &answer, 1));
        } else {
            ck_assert_uint_lt(world->scheme->locate(query), world->stored_rows);
            memcpy(answer, world->stored + world->scheme->locate(query) * bytes, bytes);
        }
    }
    free(row);
}

void world_ask(struct world *world, uint64_t wanted)
{
    ASSERT_OK(world->scheme->query(&world->shape, &wanted, 1, world->queries, world->secret, &err));
    world->truth = world->matrix + wanted * world->shape.row_bytes;
    world_answer(world, first_daemons(world->shape.servers));
}

status world_decode(struct world *world, uint32_t daemons)
{
    for (unsigned j = 0; j < MAX_SERVERS; j++)
        world->decoding.answers[j] = daemons >> j & 1 ? world->answers[j] : NULL;
    world->accepts = 0;
    status result = world->scheme->reconstruct(&world->shape, &world->decoding, &err);
    unsigned accepts = world->accepts;
    if (result == OK && world->decoding.accept && !authentic(world, world->row))
        ck_abort_msg("R returned a row that was not accepted");
    if (result != OK && !sodium_is_zero(world->row, world->shape.row_bytes))
        ck_abort_msg("R failed, and left a candidate behind");
    world->accepts = accepts;
    return result;
}
