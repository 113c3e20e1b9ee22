/* Cuckoo buckets, by which one query fetches a batch of rows. docs/schemes/rlwe.md defines them.
 *
 * A batch of K has three groups of K/2 buckets, numbered on through the groups, and each row lies
 * in one bucket of each group. A batch of 0 has a single bucket, which is the whole matrix, so that
 * a scheme needs no separate path for it. */
#pragma once

#include "common/pir/pir.h"

#define BUCKET_GROUPS 3
#define MAX_BUCKETS (BUCKET_GROUPS * PIR_MAX_BATCH / 2)
#define NO_BUCKET 255

/* ERR_INVALID unless the batch is 0, or even and from 4 to PIR_MAX_BATCH. The functions below take
 * only such batches, and rows below 2^26. */
MUST_USE status buckets_check(unsigned batch, struct error *error);

/* The buckets in a group. Row r lies at position r / buckets_in_group of each of its buckets. */
static inline size_t buckets_in_group(unsigned batch)
{
    return batch < 2 ? 1 : batch / 2;
}

static inline size_t bucket_count(unsigned batch)
{
    return batch ? BUCKET_GROUPS * buckets_in_group(batch) : 1;
}

/* The row at a position of a bucket. At a bucket's last position, it may be past the matrix. */
uint64_t bucket_row(unsigned batch, size_t bucket, uint64_t position);

/* What a query asks of the buckets. All of it is secret. */
struct bucket_plan {
    uint8_t bucket[PIR_MAX_BATCH];  /* for each wanted row: where to find it, or NO_BUCKET */
    uint32_t position[MAX_BUCKETS]; /* for each bucket: what to fetch, or UINT32_MAX for nothing */
};

/* Gives as many as possible of `count` rows, at most a batch, a bucket each. Equal rows share one,
 * and no row loses its bucket to a later one. No branch or address depends on the rows. */
void buckets_match(struct bucket_plan *plan, unsigned batch, const uint64_t *wanted, size_t count);

/* Copies one of the buckets' items, which lie `stride` apart, or zeros for NO_BUCKET. No branch or
 * address depends on `bucket`. */
void buckets_select(uint8_t *item, size_t bytes, const uint8_t *items, size_t stride,
                    unsigned batch, uint8_t bucket);
