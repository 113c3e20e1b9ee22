#include "common/pir/buckets.h"

#include <sodium.h>

#include "common/pir/schemes.h"

typedef __uint128_t bucket_set;

_Static_assert(MAX_BUCKETS <= 128, "a set has a bit for each bucket");

status buckets_check(unsigned batch, struct error *error)
{
    if (batch % 2 != 0 || batch == 2 || batch > PIR_MAX_BATCH)
        return FAIL(error, ERR_INVALID, "a batch must be an even number from 4 to %d, not %u",
                    PIR_MAX_BATCH, batch);
    return OK;
}

/* By a product, since a division's time may depend on the value. Exact below 2^27. */
static uint64_t quotient(uint64_t value, size_t base)
{
    return value * ((UINT64_C(1) << 32) / base + 1) >> 32;
}

static uint64_t last_digit(uint64_t value, size_t base)
{
    return value - quotient(value, base) * base;
}

/* By how many buckets a group turns the rows of one position. */
static uint64_t turn(size_t group, uint64_t position, size_t base)
{
    return group == 0 ? 0 : last_digit(group == 1 ? position : quotient(position, base), base);
}

uint64_t bucket_row(unsigned batch, size_t bucket, uint64_t position)
{
    size_t base = buckets_in_group(batch);
    uint64_t turned = bucket + base - turn(quotient(bucket, base), position, base);
    return position * base + last_digit(turned, base);
}

static bucket_set widen(uint64_t mask)
{
    return (bucket_set)mask << 64 | mask;
}

/* All ones unless the set is empty. */
static bucket_set if_any(bucket_set set)
{
    uint64_t bits = (uint64_t)set | (uint64_t)(set >> 64);
    return widen(~equal_mask(bits >> 32 | (uint32_t)bits, 0));
}

static bucket_set buckets_of(uint64_t row, size_t base)
{
    bucket_set set = 0;
    for (size_t group = 0; group < BUCKET_GROUPS; group++) {
        uint64_t index = last_digit(row + turn(group, quotient(row, base), base), base);
        for (size_t i = 0; i < base; i++)
            set |= (bucket_set)(equal_mask(i, index) & 1) << (group * base + i);
    }
    return set;
}

struct matching {
    bucket_set options[PIR_MAX_BATCH], held[PIR_MAX_BATCH]; /* for each row */
    bucket_set reached[PIR_MAX_BATCH];                      /* by so many moves of other rows */
    bucket_set taken;
};

/* Gives row `last` a bucket, if moving earlier rows among their options can free one. */
static void augment(struct matching *matching, size_t last)
{
    bucket_set *reached = matching->reached, *held = matching->held;
    bucket_set seen = reached[0] = matching->options[last];
    for (size_t moves = 1; moves <= last; moves++) {
        bucket_set next = 0;
        for (size_t i = 0; i < last; i++)
            next |= matching->options[i] & if_any(held[i] & reached[moves - 1]);
        reached[moves] = next & ~seen;
        seen |= next;
    }

    /* Walk back from a free bucket. Each row on the way moves in, and leaves its own vacant. */
    bucket_set vacant = 0;
    for (size_t moves = last + 1; moves-- > 0;) {
        bucket_set unused = reached[moves] & ~matching->taken & ~if_any(vacant);
        unused &= 0 - unused;
        matching->taken |= unused;
        vacant |= unused;
        bucket_set goal = vacant;
        for (size_t i = 0; moves > 0 && i < last; i++) {
            bucket_set moving =
                if_any(held[i] & reached[moves - 1]) & if_any(matching->options[i] & goal);
            bucket_set change = (held[i] ^ goal) & moving;
            held[i] ^= change;
            vacant ^= change;
            goal &= ~moving;
        }
    }
    held[last] = vacant;
}

static void write_plan(struct bucket_plan *plan, unsigned batch, const uint64_t *wanted,
                       size_t count, const bucket_set *held)
{
    for (size_t i = 0; i < count; i++) {
        bucket_set shared = 0;
        for (size_t j = 0; j <= i; j++)
            shared |= held[j] & widen(equal_mask(wanted[i], wanted[j]));
        uint64_t position = quotient(wanted[i], buckets_in_group(batch));
        for (size_t bucket = 0; bucket < bucket_count(batch); bucket++, shared >>= 1) {
            uint64_t here = equal_mask((uint64_t)shared & 1, 1);
            plan->bucket[i] &= (uint8_t)(bucket | ~here);
            plan->position[bucket] &= (uint32_t)(position | ~here);
        }
    }
}

void buckets_match(struct bucket_plan *plan, unsigned batch, const uint64_t *wanted, size_t count)
{
    struct matching matching = {0};
    for (size_t i = 0; i < count; i++) {
        matching.options[i] = batch ? buckets_of(wanted[i], buckets_in_group(batch)) : 1;
        for (size_t j = 0; j < i; j++)
            matching.options[i] &= ~widen(equal_mask(wanted[i], wanted[j]));
    }
    /* Go through a whole batch, so that the time hardly tells how many rows are wanted. */
    for (size_t i = 0; i < max64(batch, 1); i++)
        augment(&matching, i);
    memset(plan, 0xff, sizeof *plan);
    write_plan(plan, batch, wanted, count, matching.held);
    sodium_memzero(&matching, sizeof matching);
}

void buckets_select(uint8_t *item, size_t bytes, const uint8_t *items, size_t stride,
                    unsigned batch, uint8_t bucket)
{
    /* Volatile, or the compiler may fold the secret into the loop's counter and addresses. */
    const volatile uint8_t chosen = bucket;
    memset(item, 0, bytes);
    for (size_t i = 0; i < bucket_count(batch); i++, items += stride) {
        uint64_t mask = equal_mask(i, chosen);
        size_t at = 0;
        for (; at + 8 <= bytes; at += 8)
            store64(item + at, load64(item + at) | (load64(items + at) & mask));
        for (; at < bytes; at++)
            item[at] |= (uint8_t)(items[at] & mask);
    }
}
