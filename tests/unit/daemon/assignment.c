#include "daemon/workers/assignment.h"

#include <sodium.h>

#include "common/base/bytes.h"
#include "tests/unit/unit.h"

#define ITEMS 4096
#define HEAVIEST 128

static struct item items[ITEMS];
static struct member members[MAX_MEMBERS];

static void set_up(void)
{
    randombytes_buf(members, sizeof members);
    for (size_t i = 0; i < ITEMS; i++)
        items[i] = (struct item){.key = i, .weight = 1 + randombytes_uniform(HEAVIEST)};
}

START_TEST(no_load_passes_the_mean_by_a_whole_item)
{
    static const size_t counts[] = {1, 2, 3, 8, MAX_MEMBERS};
    for (size_t c = 0; c < COUNT_OF(counts); c++) {
        uint64_t loads[MAX_MEMBERS] = {0}, total = 0;
        assign_items(items, ITEMS, members, counts[c]);
        for (size_t i = 0; i < ITEMS; i++) {
            ck_assert_uint_lt(items[i].member, counts[c]);
            loads[items[i].member] += items[i].weight;
            total += items[i].weight;
        }
        for (size_t m = 0; m < counts[c]; m++)
            ck_assert_uint_le(loads[m], total / counts[c] + HEAVIEST);
    }
}
END_TEST

/* How many items change hands between the first `before` members and `after` from `first` on. */
static size_t moves(size_t before, size_t first, size_t after)
{
    static uint16_t earlier[ITEMS];
    size_t moved = 0;
    assign_items(items, ITEMS, members, before);
    for (size_t i = 0; i < ITEMS; i++)
        earlier[i] = items[i].member;
    assign_items(items, ITEMS, members + first, after);
    for (size_t i = 0; i < ITEMS; i++)
        moved += first + items[i].member != earlier[i];
    return moved;
}

START_TEST(a_worker_that_comes_or_goes_moves_little_more_than_its_share)
{
    ck_assert_uint_lt(moves(8, 0, 9), ITEMS / 9 * 3 / 2);
    ck_assert_uint_lt(moves(8, 1, 7), ITEMS / 8 * 3 / 2);
}
END_TEST

START_TEST(workers_of_the_same_name_share_the_work)
{
    size_t second = 0;
    members[1].name = members[0].name;
    assign_items(items, ITEMS, members, 2);
    for (size_t i = 0; i < ITEMS; i++)
        second += items[i].member;
    ck_assert(second > ITEMS * 2 / 5 && second < ITEMS * 3 / 5);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, NULL);
    tcase_add_test(tests, no_load_passes_the_mean_by_a_whole_item);
    tcase_add_test(tests, a_worker_that_comes_or_goes_moves_little_more_than_its_share);
    tcase_add_test(tests, workers_of_the_same_name_share_the_work);
}
