#include "client/gateway/protocol/crc.h"

#include <pthread.h>

#include <isa-l/crc.h>

#include "common/base/bytes.h"

static uint64_t times_x(const struct crc_kind *kind, uint64_t value)
{
    return (value >> 1) ^ (value & 1 ? kind->polynomial : 0);
}

static uint64_t extend_32(uint64_t crc, const uint8_t *data, size_t size)
{
    return crc32_gzip_refl((uint32_t)crc, data, size);
}

static uint64_t extend_32c(uint64_t crc, const uint8_t *data, size_t size)
{
    /* This function of ISA-L leaves the inversions to its caller, and counts bytes in an int. */
    uint32_t state = ~(uint32_t)crc;
    for (size_t step; size > 0; data += step, size -= step) {
        step = min64(size, 1024 * MIB);
        state = crc32_iscsi((uint8_t *)data, (int)step, state);
    }
    return ~state;
}

/* ISA-L 2.30 lacks CRC-64/NVME. Row n holds the effect of a byte that n more bytes follow. */
static uint64_t slices[8][256];

static void fill_slices(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        uint64_t value = byte;
        for (unsigned row = 0; row < 8; row++) {
            for (unsigned bit = 0; bit < 8; bit++)
                value = times_x(&crc_64nvme, value);
            slices[row][byte] = value;
        }
    }
}

static uint64_t extend_64nvme(uint64_t crc, const uint8_t *data, size_t size)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_slices);
    crc = ~crc;
    for (; size >= 8; data += 8, size -= 8) {
        crc ^= load64(data);
        crc = slices[7][crc & 255] ^ slices[6][crc >> 8 & 255] ^ slices[5][crc >> 16 & 255] ^
              slices[4][crc >> 24 & 255] ^ slices[3][crc >> 32 & 255] ^ slices[2][crc >> 40 & 255] ^
              slices[1][crc >> 48 & 255] ^ slices[0][crc >> 56];
    }
    for (; size > 0; data++, size--)
        crc = slices[0][(crc ^ *data) & 255] ^ crc >> 8;
    return ~crc;
}

const struct crc_kind crc_32 = {32, 0xedb88320, extend_32};
const struct crc_kind crc_32c = {32, 0x82f63b78, extend_32c};
const struct crc_kind crc_64nvme = {64, 0x9a6c9329ac4bc9b5, extend_64nvme};

/* The highest bit of a reflected polynomial is its constant term. */
static uint64_t multiply(const struct crc_kind *kind, uint64_t a, uint64_t b)
{
    uint64_t product = 0;
    for (unsigned bit = kind->bits; bit-- > 0; b = times_x(kind, b))
        if (a >> bit & 1)
            product ^= b;
    return product;
}

uint64_t crc_join(const struct crc_kind *kind, uint64_t first, uint64_t second, uint64_t size)
{
    /* Each byte that follows multiplies the first CRC by x^8, and the inversions cancel. */
    uint64_t power = (uint64_t)1 << (kind->bits - 9);
    for (; size > 0; size /= 2, power = multiply(kind, power, power))
        if (size % 2)
            first = multiply(kind, first, power);
    return first ^ second;
}
