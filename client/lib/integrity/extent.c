#include "client/lib/integrity/extent.h"

size_t group_slots(size_t capacity)
{
    size_t slots = MAX_GROUP_SLOTS;
    while (slots > 1 && slots * capacity > MIB)
        slots /= 2;
    return slots;
}

struct extent extent_of_slot(uint64_t slot, size_t capacity, const uint8_t *data, size_t length)
{
    struct extent extent = {.position = slot * capacity, .length = capacity, .pin = PIN_SET};
    sha256(extent.hash, data, length);
    return extent;
}

void part_hashes_add(struct part_hashes *parts, const uint8_t hash[SHA256_BYTES])
{
    memcpy(parts->hashes[parts->count++], hash, SHA256_BYTES);
}

void part_hashes_join(const struct part_hashes *parts, uint8_t hash[SHA256_BYTES])
{
    if (parts->count == 1)
        memcpy(hash, parts->hashes[0], SHA256_BYTES);
    else
        sha256(hash, parts->hashes, parts->count * SHA256_BYTES);
}
