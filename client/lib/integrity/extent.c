#include "client/lib/integrity/extent.h"

#include "common/base/parallel.h"

#define WORTH_THREADS_BYTES (256 * KIB)

size_t group_slots(size_t capacity)
{
    size_t slots = MAX_GROUP_SLOTS;
    while (slots > 1 && slots * capacity > MIB)
        slots /= 2;
    return slots;
}

struct hashing {
    const uint8_t *data;
    size_t length, capacity;
    struct part_hashes parts;
};

static void hash_part(void *context, unsigned worker, size_t index)
{
    struct hashing *hashing = context;
    size_t at = index * hashing->capacity;
    (void)worker;
    sha256(hashing->parts.hashes[index], hashing->data + at,
           min64(hashing->capacity, hashing->length - at));
}

void extent_hash(uint8_t hash[SHA256_BYTES], const uint8_t *data, size_t length, size_t capacity)
{
    struct hashing hashing = {data, length, capacity, .parts.count = divide_up(length, capacity)};
    hashing.parts.count += length == 0;
    parallel_for(length >= WORTH_THREADS_BYTES ? parallel_workers() : 1, hashing.parts.count,
                 hash_part, &hashing);
    part_hashes_join(&hashing.parts, hash);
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
