/* The buckets and the matching, against a plain reading of docs/schemes/rlwe.md. */
#include "common/pir/buckets.h"

#include <sodium.h>

#include "tests/unit/unit.h"

static size_t bucket_of(unsigned batch, uint64_t row, size_t group)
{
    size_t base = batch / 2, turns[] = {0, row / base % base, row / base / base % base};
    return group * base + (row + turns[group]) % base;
}

START_TEST(rows_lie_where_the_page_says)
{
    bool right = bucket_row(0, 0, 1000003) == 1000003;
    for (unsigned batch = 4; batch <= PIR_MAX_BATCH; batch += 2) {
        uint64_t last = ((uint64_t)batch / 2 << 20) - 1;
        for (uint64_t n = 0; n < 3000; n++) {
            uint64_t row = n < 1000 ? n : n < 2000 ? last - (n - 1000) : n * 2654435761 % last;
            for (size_t group = 0; group < BUCKET_GROUPS; group++)
                right &= bucket_row(batch, bucket_of(batch, row, group), row / (batch / 2)) == row;
        }
    }
    ck_assert(right);
}
END_TEST

/* Matching by a search in depth. A bucket's holder is 1 more than its row, or 0. */
struct search {
    unsigned batch;
    uint64_t holder[MAX_BUCKETS];
    bool seen[MAX_BUCKETS];
};

static bool place(struct search *search, uint64_t row)
{
    for (size_t group = 0; group < BUCKET_GROUPS; group++) {
        size_t bucket = bucket_of(search->batch, row, group);
        uint64_t *holder = &search->holder[bucket];
        if (search->seen[bucket])
            continue;
        search->seen[bucket] = true;
        if (*holder == 0 || place(search, *holder - 1)) {
            *holder = row + 1;
            return true;
        }
    }
    return false;
}

static bool admit(struct search *search, uint64_t row)
{
    for (size_t group = 0; group < BUCKET_GROUPS; group++)
        if (search->holder[bucket_of(search->batch, row, group)] == row + 1)
            return true;
    memset(search->seen, 0, sizeof search->seen);
    return place(search, row);
}

/* Returns how many rows got no bucket. */
static unsigned check_plan(unsigned batch, const uint64_t *wanted, size_t count)
{
    struct bucket_plan plan;
    buckets_match(&plan, batch, wanted, count);
    struct search search = {.batch = batch};
    bool used[MAX_BUCKETS] = {0}, right = true;
    unsigned missed = 0;
    for (size_t i = 0; i < batch; i++) {
        size_t bucket = plan.bucket[i];
        if (i >= count || !admit(&search, wanted[i])) {
            right &= bucket == NO_BUCKET;
            missed += i < count;
            continue;
        }
        ck_assert_uint_lt(bucket, bucket_count(batch));
        right &= bucket == bucket_of(batch, wanted[i], bucket / (batch / 2));
        right &= plan.position[bucket] == wanted[i] / (batch / 2);
        used[bucket] = true;
    }
    for (size_t bucket = 0; bucket < bucket_count(batch); bucket++)
        right &= used[bucket] || plan.position[bucket] == UINT32_MAX;
    ck_assert_msg(right, "%zu rows in a batch of %u", count, batch);
    return missed;
}

/* The rows are crowded into some of the buckets, so that paths are long and some rows are left out.
 */
START_TEST(matching_is_maximum)
{
    static const unsigned batches[] = {4, 6, 10, 16, 30, 64};
    const unsigned batch = batches[_i], base = batch / 2;
    unsigned missed = 0;
    for (unsigned trial = 0; trial < 4000 / batch; trial++) {
        uint64_t wanted[PIR_MAX_BATCH];
        uint32_t crowd = trial % 2 ? 1 + randombytes_uniform(base) : (2 * base + 2) / 3;
        for (size_t i = 0; i < batch; i++) {
            uint64_t first = randombytes_uniform(crowd), row = randombytes_uniform(1000);
            for (size_t digit = 0; digit < 2; digit++)
                row = row * base + (randombytes_uniform(crowd) + base - first) % base;
            wanted[i] = trial % 5 == 0 && i % 3 == 2 ? wanted[i / 2] : row * base + first;
        }
        missed += check_plan(batch, wanted, trial % 7 ? batch : randombytes_uniform(batch));
    }
    ck_assert_uint_gt(missed, 0);
}
END_TEST

START_TEST(without_a_batch_the_position_is_the_row)
{
    struct bucket_plan plan;
    buckets_match(&plan, 0, (uint64_t[]){1048575}, 1);
    ck_assert_uint_eq(plan.bucket[0], 0);
    ck_assert_uint_eq(plan.position[0], 1048575);
}
END_TEST

START_TEST(selection_copies_one_item)
{
    static uint8_t items[MAX_BUCKETS][50];
    uint8_t item[43];
    randombytes_buf(items, sizeof items);
    for (size_t bucket = 0; bucket < MAX_BUCKETS; bucket++) {
        buckets_select(item, sizeof item, (uint8_t *)items, sizeof items[0], PIR_MAX_BATCH,
                       (uint8_t)bucket);
        ck_assert_mem_eq(item, items[bucket], sizeof item);
    }
    buckets_select(item, sizeof item, (uint8_t *)items, sizeof items[0], PIR_MAX_BATCH, NO_BUCKET);
    ck_assert(is_filled(item, sizeof item, 0));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, rows_lie_where_the_page_says);
    tcase_add_loop_test(tests, matching_is_maximum, 0, 6);
    tcase_add_test(tests, without_a_batch_the_position_is_the_row);
    tcase_add_test(tests, selection_copies_one_item);
}
