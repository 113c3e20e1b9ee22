/* PIR from a locally decodable code. The stored symbols are the values of a polynomial of degree d
 * at every point of F^m. The client draws a curve of degree t through the point it wants, and asks
 * daemon j for the symbol where the curve is at j + 1. Along the curve the polynomial has degree
 * d * t, so the answers decode like shares. docs/schemes/ldc.md has the formats. */
#include "common/pir/ldc.h"

#include <inttypes.h>
#include <stdio.h>

#include <sodium.h>

#include "common/pir/decode.h"
#include "common/pir/gf256.h"
#include "common/pir/schemes.h"

#define MAX_CODEWORD_BYTES (128 * MIB) /* a publisher holds a whole codeword in memory */
#define MAX_SYMBOL_BYTES (256 * KIB)

static status prepare(struct pir_shape *shape, uint64_t bytes, struct error *error)
{
    struct ldc_plan plan;
    TRY(ldc_choose(shape->servers, shape->collude, bytes, &plan, error));
    shape->code = plan.shape.code;
    shape->rows = plan.shape.rows;
    return OK;
}

/* A daemon only returns the stored symbol that a query names, which it can do for any matrix. */
static status check_matrix(const struct pir_shape *shape, struct error *error)
{
    return pir_check_no_batch("ldc", shape, error);
}

static status check(const struct pir_shape *shape, struct error *error)
{
    unsigned bits = shape->code.field_bits, degree = shape->code.degree;
    unsigned variables = shape->code.variables;
    if ((bits != 2 && bits != 4) || degree == 0 || degree >= (1U << bits) - 1 || variables == 0 ||
        variables > (unsigned)__builtin_ctz(LDC_MAX_POINTS) / bits)
        return FAIL(error, ERR_INVALID,
                    "ldc has no code of degree %u in %u variables over GF(2^%u)", degree, variables,
                    bits);
    if (shape->servers >= 1U << bits)
        return FAIL(error, ERR_INVALID, "ldc over GF(%u) takes at most %u daemons, not %u",
                    1U << bits, (1U << bits) - 1, shape->servers);
    if (shape->collude == 0 || (uint64_t)degree * shape->collude >= shape->servers)
        return FAIL(error, ERR_INVALID,
                    "ldc of degree %u cannot hide a query from %u colluding daemons of %u", degree,
                    shape->collude, shape->servers);
    if (shape->rows == 0 || shape->rows > ldc_message_symbols(shape))
        return FAIL(error, ERR_INVALID,
                    "this ldc code holds 1 to %" PRIu64 " symbols, not %" PRIu64,
                    ldc_message_symbols(shape), shape->rows);
    if (shape->row_bytes == 0)
        return FAIL(error, ERR_INVALID, "an ldc symbol cannot be empty");
    return check_matrix(shape, error);
}

static size_t query_bytes(const struct pir_shape *shape)
{
    (void)shape;
    return LDC_QUERY_BYTES;
}

static unsigned quorum(const struct pir_shape *shape)
{
    return shape->code.degree * shape->collude + 1;
}

/* Multiplies every coordinate of a secret point by a public digit. The moduli x^2 + x + 1 and
 * x^4 + x + 1 both turn a bit that overflows into x + 1. */
static uint32_t scale_point(uint32_t point, unsigned digit, unsigned bits)
{
    uint32_t top_bits = bits == 2 ? 0xaaaaaaaa : 0x88888888, product = 0;
    for (; digit; digit >>= 1) {
        if (digit & 1)
            product ^= point;
        uint32_t overflow = (point & top_bits) >> (bits - 1);
        point = (point & ~top_bits) << 1 ^ overflow << 1 ^ overflow;
    }
    return product;
}

static status query(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                    uint8_t *const *queries, uint8_t *secrets, struct error *error)
{
    (void)secrets;
    TRY(pir_check_wanted(shape, wanted, count, error));
    uint32_t any_point = (uint32_t)ldc_codeword_symbols(shape) - 1;
    uint8_t coins[LDC_MAX_SERVERS][4];
    for (size_t n = 0; n < count; n++) {
        uint64_t target = ldc_message_point(shape, wanted[n]);
        /* The curve's coefficients must be uniform, zero included. Otherwise a daemon could rule
         * out the point that it is asked for as the target. */
        randombytes_buf(coins, shape->collude * sizeof coins[0]);
        for (unsigned j = 0; j < shape->servers; j++) {
            uint32_t offset = 0;
            for (unsigned power = shape->collude; power > 0; power--)
                offset = scale_point(offset ^ (load32(coins[power - 1]) & any_point), j + 1,
                                     shape->code.field_bits);
            store64(queries[j] + n * LDC_QUERY_BYTES, target ^ offset);
        }
    }
    sodium_memzero(coins, sizeof coins);
    return OK;
}

static uint64_t locate(const uint8_t *point)
{
    return load64(point);
}

static status reconstruct(const struct pir_shape *shape, struct pir_decoding *decoding,
                          struct error *error)
{
    uint8_t points[MAX_SERVERS];
    for (unsigned j = 0; j < shape->servers; j++)
        points[j] = ldc_element(shape, j + 1);
    return decode_answers(shape, points, quorum(shape), decoding, error);
}

static size_t widest_row(const struct pir_shape *shape)
{
    return min64(MAX_CODEWORD_BYTES / ldc_codeword_symbols(shape), MAX_SYMBOL_BYTES);
}

static void aim(const struct pir_shape *shape, uint8_t *point, uint64_t codeword)
{
    store64(point, load64(point) + codeword * ldc_codeword_symbols(shape));
}

static void describe(const struct pir_shape *shape, char *text, size_t size)
{
    snprintf(text, size, "degree %u in %u variables over GF(%u)", shape->code.degree,
             shape->code.variables, 1U << shape->code.field_bits);
}

static const struct pir_code reed_muller = {
    .codeword_rows = ldc_codeword_symbols,
    .widest_row = widest_row,
    .place_of = ldc_message_point,
    .encode = ldc_encode,
    .aim = aim,
    .describe = describe,
};

const struct pir_scheme pir_ldc = {
    .id = PIR_LDC,
    .name = "ldc",
    .code = &reed_muller,
    .prepare = prepare,
    .check_matrix = check_matrix,
    .check = check,
    .query_bytes = query_bytes,
    .answer_bytes = pir_one_row,
    .secret_bytes = pir_no_secret,
    .quorum = quorum,
    .query = query,
    .merge = gf256_add,
    .locate = locate,
    .reconstruct = reconstruct,
};
