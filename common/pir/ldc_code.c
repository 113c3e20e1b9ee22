/* The Reed-Muller code. A point's number has one digit for each variable, and the message lies at
 * the points whose digits add up to at most the degree. Those determine the polynomial one axis at
 * a time, by Newton interpolation, so a codeword symbol costs about `degree` multiplications and
 * not one for each message symbol. */
#include <isa-l/erasure_code.h>

#include "common/pir/gf256.h"
#include "common/pir/ldc.h"
#include "common/pir/schemes.h"
#include "common/pir/subfield.h"

enum {
    MAX_FIELD = 16,
    STRETCH = 2048,        /* the most bytes of each symbol that are encoded at a time */
    COPY_BYTES = 18 * 1024 /* for the stretches of one line's inputs, on the stack */
};

uint64_t ldc_message_symbols(const struct pir_shape *shape)
{
    uint64_t count = 1;
    for (unsigned i = 1; i <= shape->code.variables; i++)
        count = count * (shape->code.degree + i) / i;
    return count;
}

uint64_t ldc_codeword_symbols(const struct pir_shape *shape)
{
    return (uint64_t)1 << (shape->code.field_bits * shape->code.variables);
}

uint8_t ldc_element(const struct pir_shape *shape, unsigned digit)
{
    return subfield_element(shape->code.field_bits, digit);
}

static unsigned digit_sum(uint64_t point, unsigned bits)
{
    unsigned sum = 0;
    for (; point; point >>= bits)
        sum += (unsigned)point & ((1U << bits) - 1);
    return sum;
}

uint64_t ldc_message_point(const struct pir_shape *shape, uint64_t message)
{
    uint64_t points = ldc_codeword_symbols(shape), seen = 0, found = 0;
    for (uint64_t point = 0; point < points; point++)
        if (digit_sum(point, shape->code.field_bits) <= shape->code.degree)
            found |= point & equal_mask(seen++, message);
    return found;
}

struct encoder {
    unsigned bits, degree;
    uint64_t points;
    /* From Newton coefficients to the values at each digit, and back. Both are lower triangular,
     * so their corners serve for shorter lines. */
    uint8_t evaluate[MAX_FIELD][MAX_FIELD], interpolate[MAX_FIELD][MAX_FIELD];
    uint8_t *const *codeword;
    size_t offset, bytes;
};

static void fill_matrices(struct encoder *encoder, const struct pir_shape *shape)
{
    unsigned field = 1U << encoder->bits;
    uint8_t element[MAX_FIELD];
    for (unsigned a = 0; a < field; a++) {
        element[a] = ldc_element(shape, a);
        /* Column n is the product of (x - element[b]) for b < n. */
        uint8_t product = 1;
        for (unsigned n = 0; n <= a; n++) {
            encoder->evaluate[a][n] = product;
            product = gf_mul(product, element[a] ^ element[n]);
        }
    }
    /* Row n is the divided difference of the first n + 1 values. */
    for (unsigned a = 0; a < field; a++) {
        uint8_t product = encoder->evaluate[a][a];
        for (unsigned n = a; n < field; n++) {
            if (n > a)
                product = gf_mul(product, element[a] ^ element[n]);
            encoder->interpolate[n][a] = gf_inv(product);
        }
    }
}

/* Replaces the first `outputs` symbols of a line by a matrix times its first `inputs`. */
static void transform_line(const struct encoder *encoder, const uint8_t (*matrix)[MAX_FIELD],
                           uint64_t start, uint64_t step, unsigned inputs, unsigned outputs)
{
    _Alignas(64) uint8_t copy[COPY_BYTES];
    const uint8_t *in[MAX_FIELD], *factors[MAX_FIELD];
    uint8_t *out[MAX_FIELD];
    for (unsigned a = 0; a < outputs; a++) {
        out[a] = encoder->codeword[start + a * step] + encoder->offset;
        if (a < inputs)
            in[a] = memcpy(copy + a * divide_up(encoder->bytes, 64) * 64, out[a], encoder->bytes);
        memset(out[a], 0, encoder->bytes);
        factors[a] = matrix[a];
    }
    gf256_accumulate(&(struct gf256_product){.factors = factors,
                                             .in = in,
                                             .inputs = inputs,
                                             .out = out,
                                             .outputs = outputs,
                                             .bytes = encoder->bytes});
}

/* Takes every line along one axis from values to coefficients or, with `expand`, from coefficients
 * to all of its values. The axes below have then been expanded already. */
static void transform_axis(const struct encoder *encoder, unsigned axis, bool expand)
{
    unsigned field = 1U << encoder->bits;
    uint64_t step = (uint64_t)1 << (encoder->bits * axis);
    for (uint64_t above = 0; above < encoder->points; above += step * field)
        for (uint64_t below = 0; below < step; below++) {
            unsigned used = digit_sum(expand ? above : above + below, encoder->bits);
            if (used > encoder->degree)
                continue;
            unsigned length = encoder->degree - used + 1;
            transform_line(encoder, expand ? encoder->evaluate : encoder->interpolate,
                           above + below, step, length, expand ? field : length);
        }
}

void ldc_encode(const struct pir_shape *shape, const uint8_t *const *message,
                uint8_t *const *codeword, size_t bytes)
{
    struct encoder encoder = {.bits = shape->code.field_bits,
                              .degree = shape->code.degree,
                              .points = ldc_codeword_symbols(shape),
                              .codeword = codeword};
    fill_matrices(&encoder, shape);
    size_t stretch = min64(STRETCH, COPY_BYTES / (encoder.degree + 1) / 128 * 128);
    for (; encoder.offset < bytes; encoder.offset += stretch) {
        encoder.bytes = min64(stretch, bytes - encoder.offset);
        for (uint64_t point = 0, n = 0; point < encoder.points; point++)
            if (digit_sum(point, encoder.bits) <= encoder.degree)
                memcpy(codeword[point] + encoder.offset, message[n++] + encoder.offset,
                       encoder.bytes);
        for (unsigned axis = 0; axis < shape->code.variables; axis++)
            transform_axis(&encoder, axis, false);
        for (unsigned axis = 0; axis < shape->code.variables; axis++)
            transform_axis(&encoder, axis, true);
    }
}
