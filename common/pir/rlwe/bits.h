/* Numbers of up to 32 bits, end to end, from the lowest bit of the first byte. */
#pragma once

#include "common/base/bytes.h"

/* Writes divide_up(count * bits, 8) bytes. Each number must fit in `bits`. */
static inline void bits_pack(uint8_t *to, const uint32_t *numbers, size_t count, unsigned bits)
{
    uint64_t pending = 0;
    size_t held = 0;
    for (size_t i = 0; i < count; i++) {
        pending |= (uint64_t)numbers[i] << held;
        held += bits;
        if (held >= 32) {
            store32(to, (uint32_t)pending);
            to += 4, pending >>= 32, held -= 32;
        }
    }
    for (size_t at = 0; at < held; at += 8)
        *to++ = (uint8_t)(pending >> at);
}

/* There must be this many readable bytes after the last number. */
#define BITS_SLACK ((size_t)8)

static inline uint32_t bits_at(const uint8_t *from, size_t index, unsigned bits)
{
    size_t at = index * bits;
    return (uint32_t)(load64(from + at / 8) >> at % 8 & ((UINT64_C(1) << bits) - 1));
}
