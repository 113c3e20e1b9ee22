/* The rlwe scheme through its vtable. */
#include <sodium.h>

#include "tests/unit/rlwe/table.h"
#include "tests/unit/unit.h"

static const struct {
    uint64_t rows;
    size_t row_bytes;
    unsigned batch;
    int data;
    size_t piece;
} cases[] = {
    {1, 1, 0, RANDOM_DATA, 1},
    {2049, 2048 + 131, 0, RANDOM_DATA, 700},
    {17 * 2048 + 5, 13, 0, EXTREME_DATA, 100000},
    {4099, 67, 4, RANDOM_DATA, 333},
};

START_TEST(rows_come_back)
{
    struct table table;
    uint64_t rows = cases[_i].rows;
    table_make(&table, rows, cases[_i].row_bytes, cases[_i].batch, cases[_i].data);
    table_pack(&table);
    const uint64_t wanted[] = {0, rows - 1, rows / 2, 0, randombytes_uniform((uint32_t)rows)};
    table_fetch(&table, wanted, COUNT_OF(wanted), cases[_i].piece);
    table_fetch(&table, wanted + 1, 1, cases[_i].piece);
    table_free(&table);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, rows_come_back, 0, COUNT_OF(cases));
}
