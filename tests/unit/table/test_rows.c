#include <sodium.h>

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/publisher/spill.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

static status keep_row(void *rows, const uint8_t *row, struct error *error)
{
    return buffer_append(rows, row, 8, error);
}

static status keep_body(void *bodies, const uint8_t *body, size_t size, struct error *error)
{
    TRY(buffer_append(bodies, body, size, error));
    return buffer_append(bodies, ";", 1, error);
}

static void require_window(const struct buffer *rows, size_t first, size_t count, const char *want)
{
    SCOPED(buffer_free) struct buffer copy = {0}, bodies = {0};
    ASSERT_OK(buffer_append(&copy, rows->data + first * 8, count * 8, &err));
    ASSERT_OK(rows_parse(copy.data, count, 8, keep_body, &bodies, &err));
    ASSERT_OK(buffer_append(&bodies, "", 1, &err));
    ck_assert_str_eq((const char *)bodies.data, want);
}

START_TEST(rows_have_the_documented_form)
{
    SCOPED(buffer_free) struct buffer rows = {0};
    SCOPED(packer_free) struct packer packer = {.row_bytes = 8, .emit = keep_row, .context = &rows};
    ASSERT_OK(packer_add(&packer, (const uint8_t *)"abcdefgh", 8, &err));
    ASSERT_OK(packer_add(&packer, (const uint8_t *)"", 0, &err));
    ASSERT_OK(packer_pad(&packer, 3, &err));
    ASSERT_OK(packer_add(&packer, (const uint8_t *)"x", 1, &err));
    ASSERT_OK(packer_pad(&packer, 4, &err));
    ck_assert_uint_eq(rows.size, 32);
    ck_assert_mem_eq(rows.data, "\0\0\0\0\011abc\4\0\0\0defg\1\0\0\0h\1\0\0\0\0\0\0\2x\0\0", 32);

    require_window(&rows, 0, 4, "abcdefgh;;x;");
    require_window(&rows, 0, 2, "");
    require_window(&rows, 1, 2, ";");
    require_window(&rows, 3, 1, "x;");
    SCOPED(buffer_free) struct buffer pending = {0}, bodies = {0};
    for (size_t at = 0; at < rows.size; at += 8)
        ASSERT_OK(rows_parse_next(&pending, rows.data + at, 8, keep_body, &bodies, &err));
    ck_assert(pending.size == 0 && bodies.size == 12);
    ck_assert_mem_eq(bodies.data, "abcdefgh;;x;", 12);
    rows.data[8] = 5;
    ck_assert_int_eq(rows_parse(rows.data, 4, 8, keep_body, NULL, &err), ERR_CORRUPT);
}
END_TEST

START_TEST(values_come_back_whichever_are_empty)
{
    for (unsigned present = 0; present < 16; present++) {
        ismr_text values[4], back[4];
        for (size_t i = 0; i < 4; i++)
            values[i] = (ismr_text){&"a\0cdefgh"[i], present >> i & 1 ? i + 1 : 0};
        SCOPED(buffer_free) struct buffer body = {0};
        ASSERT_OK(buffer_reserve(&body, 1, &err));
        ASSERT_OK(entry_encode(values, 4, &body, &err));
        ck_assert(entry_decode(body.data, body.size, back, 4));
        for (size_t i = 0; i < 4; i++) {
            ck_assert_uint_eq(back[i].size, values[i].size);
            ck_assert_mem_eq(back[i].data, values[i].data, values[i].size);
        }
    }
    ismr_text back[2];
    ck_assert(!entry_decode((const uint8_t *)"\5abc", 4, back, 2));
}
END_TEST

enum {
    ENTRIES = 20000,
    BITS = 12
};

struct order {
    uint64_t latest; /* the last entry's bin in the high half, and its number in the low */
    size_t count;
};

static status check_order(void *context, uint32_t hash, const uint8_t *body, size_t size,
                          struct error *error)
{
    struct order *order = context;
    uint64_t place = (uint64_t)bin_of(hash, BITS) << 32 | load32(body);
    if (place <= order->latest || load32(body + size - 4) != hash)
        return FAIL(error, ERR_CORRUPT, "entry %u is out of place", load32(body));
    order->latest = place;
    order->count++;
    return OK;
}

/* A third of the entries have one hash, and most of the rest fall in one part of the spill, so that
 * sorting that part takes many passes. */
START_TEST(the_spill_sorts_stably_in_any_memory)
{
    char path[PATH_MAX];
    ASSERT_OK(path_format(path, &err, "%s/spill", test_directory()));
    struct observer observer = {0};
    SCOPED(spill_free)
    struct spill spill = {
        .path = path, .observer = &observer, .sort_bytes = (size_t)100 << _i * 10};
    static uint8_t body[100000];
    for (uint32_t number = 1; number <= ENTRIES; number++) {
        uint32_t hash = number % 3 ? randombytes_random() >> (number % 7 ? 8 : 0) : 0x00777777;
        size_t size = number % 5000 ? 8 + number % 50 : sizeof body;
        store32(body, number);
        store32(body + size - 4, hash);
        ck_assert(spill_add(&spill, hash, body, size, &err) == OK);
    }
    ck_assert(spill.file.open);
    struct order order = {0};
    ASSERT_OK(spill_drain(&spill, BITS, check_order, &order, &err));
    ck_assert_uint_eq(order.count, ENTRIES);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, rows_have_the_documented_form);
    tcase_add_test(tests, values_come_back_whichever_are_empty);
    tcase_add_loop_test(tests, the_spill_sorts_stably_in_any_memory, 0, 3);
}
