/* The arithmetic of S3's three CRCs. Each is reflected, and starts and ends by inverting every bit,
 * so the CRC of nothing is 0. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct crc_kind {
    unsigned bits;
    uint64_t polynomial; /* reflected */
    /* Gives the CRC of the data whose CRC is `crc`, followed by these bytes. */
    uint64_t (*extend)(uint64_t crc, const uint8_t *data, size_t size);
};

extern const struct crc_kind crc_32, crc_32c, crc_64nvme;

/* The CRC of the data whose CRC is `first`, followed by the `size` bytes whose CRC is `second`. */
uint64_t crc_join(const struct crc_kind *kind, uint64_t first, uint64_t second, uint64_t size);
