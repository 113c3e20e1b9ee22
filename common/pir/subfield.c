#include "common/pir/subfield.h"

#include <isa-l/erasure_code.h>

#include "common/base/bytes.h"

uint8_t subfield_element(unsigned bits, unsigned digit)
{
    uint8_t root = bits == 2 ? 0xd6 : 0x98, element = 0;
    for (uint8_t power = 1; digit; digit >>= 1, power = gf_mul(power, root))
        if (digit & 1)
            element ^= power;
    return element;
}

const uint8_t *subfield_basis(unsigned bits)
{
    static const uint8_t bases[][8] = {{0x01},
                                       {0x01, 0xd6},
                                       {0x01, 0x92, 0x44, 0x98},
                                       {0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80}};
    return bases[__builtin_ctz(bits)];
}

/* Projects eight bytes at once. */
static uint64_t project(unsigned bits, uint64_t word)
{
    const uint8_t *basis = subfield_basis(bits);
    uint64_t elements = 0;
    for (unsigned b = 0; b < bits; b++)
        elements ^= (word >> b & 0x0101010101010101) * basis[b];
    return elements;
}

static bool holds(unsigned bits, const uint8_t *elements, size_t count)
{
    size_t x = 0;
    while (x + 8 <= count && project(bits, load64(elements + x)) == load64(elements + x))
        x += 8;
    while (x < count && project(bits, elements[x]) == elements[x])
        x++;
    return x == count;
}

unsigned subfield_of(const uint8_t *elements, size_t count)
{
    unsigned bits = 1;
    while (bits < 8 && !holds(bits, elements, count))
        bits *= 2;
    return bits;
}

void subfield_project(unsigned bits, uint8_t *bytes, size_t count)
{
    size_t x = 0;
    for (; x + 8 <= count; x += 8)
        store64(bytes + x, project(bits, load64(bytes + x)));
    for (; x < count; x++)
        bytes[x] = (uint8_t)project(bits, bytes[x]);
}
