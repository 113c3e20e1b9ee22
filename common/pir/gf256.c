#include "common/pir/gf256.h"

#include <pthread.h>

#include <isa-l/erasure_code.h>

#include "common/base/bytes.h"
#include "common/base/cpu.h"

/* The compiler maps this to whatever vectors the baseline processor has. */
typedef uint8_t lanes __attribute__((vector_size(16)));
typedef int8_t signed_lanes __attribute__((vector_size(16)));

static inline lanes load_lanes(const uint8_t *from, size_t bytes)
{
    lanes value = {0};
    memcpy(&value, from, bytes);
    return value;
}

static inline void add_multiple(uint8_t *out, const uint8_t *in, unsigned factor, size_t bytes)
{
    lanes sum = load_lanes(out, bytes), power = load_lanes(in, bytes);
    for (; factor; factor >>= 1) {
        if (factor & 1)
            sum ^= power;
        power = (power + power) ^ ((lanes)((signed_lanes)power < 0) & 0x1d);
    }
    memcpy(out, &sum, bytes);
}

static inline void add_row(uint8_t *out, const uint8_t *in, unsigned factor, size_t bytes)
{
    size_t x = 0;
    for (; x + sizeof(lanes) <= bytes; x += sizeof(lanes))
        add_multiple(out + x, in + x, factor, sizeof(lanes));
    if (x < bytes)
        add_multiple(out + x, in + x, factor, bytes - x);
}

void gf256_portable(const struct gf256_product *product)
{
    for (size_t i = 0; i < product->inputs; i++)
        for (size_t o = 0; o < product->outputs; o++)
            add_row(product->out[o], product->in[i], product->factors[o][product->first + i],
                    product->bytes);
}

void gf256_add(uint8_t *sum, const uint8_t *part, size_t bytes)
{
    add_row(sum, part, 1, bytes);
}

static uint64_t bit_matrices[256];

static void fill_bit_matrices(void)
{
    /* Byte 7 - r of a matrix says which bits of the operand add up to bit r of the result. */
    for (unsigned factor = 0; factor < 256; factor++)
        for (unsigned column = 0; column < 8; column++) {
            uint64_t image = gf_mul((uint8_t)factor, (uint8_t)(1U << column));
            for (unsigned r = 0; r < 8; r++)
                bit_matrices[factor] |= (image >> r & 1) << (8 * (7 - r) + column);
        }
}

const uint64_t *gf256_bit_matrices(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_bit_matrices);
    return bit_matrices;
}

static _Alignas(64) struct gf256_nibble_table nibble_tables[256];

static void fill_nibble_tables(void)
{
    for (unsigned factor = 0; factor < 256; factor++)
        for (unsigned nibble = 0; nibble < 16; nibble++) {
            nibble_tables[factor].low[nibble] = gf_mul((uint8_t)factor, (uint8_t)nibble);
            nibble_tables[factor].high[nibble] = gf_mul((uint8_t)factor, (uint8_t)(nibble << 4));
        }
}

const struct gf256_nibble_table *gf256_nibble_tables(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_nibble_tables);
    return nibble_tables;
}

gf256_kernel *gf256_avx2(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return gf256_avx2_unchecked;
#endif
    return NULL;
}

gf256_kernel *gf256_gfni256(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2 | CPU_GFNI))
        return gf256_gfni256_unchecked;
#endif
    return NULL;
}

gf256_kernel *gf256_gfni512(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX512 | CPU_GFNI))
        return gf256_gfni512_unchecked;
#endif
    return NULL;
}

static gf256_kernel *widest_gfni(void)
{
    gf256_kernel *kernel = gf256_gfni512();
    return kernel ? kernel : gf256_gfni256();
}

/* A kernel, with its measured costs for each byte of the inputs: once, and for each output. */
struct choice {
    gf256_kernel *kernel;
    unsigned pass_cost, output_cost;
};

static struct choice fastest(void)
{
    /* With AVX-512 but no GFNI, prefer ISA-L to our AVX2 kernel, since it has AVX-512 code. */
    const struct choice ours[] = {{gf256_gfni512(), 100, 8},
                                  {gf256_gfni256(), 125, 19},
                                  {cpu_has(CPU_AVX512) ? NULL : gf256_avx2(), 105, 44}};
    for (size_t n = 0; n < COUNT_OF(ours); n++)
        if (ours[n].kernel)
            return ours[n];
    return (struct choice){gf256_isal, 200, 70};
}

void gf256_accumulate(const struct gf256_product *product)
{
    fastest().kernel(product);
}

uint64_t gf256_cost(const struct gf256_product *product)
{
    struct choice choice = fastest();
    return (choice.pass_cost + choice.output_cost * product->outputs) * product->inputs *
           product->bytes;
}

void gf256_accumulate_secret(const struct gf256_product *product)
{
    /* Never fall back on ISA-L here: on some processors it uses the rows' bytes as indexes into
     * tables. */
    gf256_kernel *kernel = widest_gfni();
    (kernel ? kernel : gf256_portable)(product);
}
