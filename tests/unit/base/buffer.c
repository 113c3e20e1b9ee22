/* Buffers, readers and integers as bytes. */
#include "common/base/buffer.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

START_TEST(growth_keeps_the_content)
{
    SCOPED(buffer_free) struct buffer buffer = {0};
    for (uint32_t i = 0; i < 1000; i++)
        ASSERT_OK(buffer_append(&buffer, &i, sizeof i, &err));
    ck_assert_uint_eq(buffer.size, 4000);
    for (uint32_t i = 0; i < 1000; i++)
        ck_assert_mem_eq(buffer.data + sizeof i * i, &i, sizeof i);

    buffer_free(&buffer);
    ck_assert(!buffer.data && buffer.size == 0);
    ASSERT_OK(buffer_append(&buffer, NULL, 0, &err));
    ck_assert_ptr_nonnull(buffer.data);
}
END_TEST

START_TEST(resizing_does_not_bring_old_bytes_back)
{
    SCOPED(buffer_free) struct buffer buffer = {0};
    ASSERT_OK(buffer_append(&buffer, "secret", 6, &err));
    ASSERT_OK(buffer_resize(&buffer, 2, &err));
    ASSERT_OK(buffer_resize(&buffer, 6, &err));
    ck_assert_mem_eq(buffer.data, "se\0\0\0\0", 6);
}
END_TEST

START_TEST(an_absurd_size_fails_and_loses_nothing)
{
    SCOPED(buffer_free) struct buffer buffer = {0};
    ASSERT_OK(buffer_append(&buffer, "kept", 4, &err));
    ck_assert_int_eq(buffer_reserve(&buffer, SIZE_MAX - 2, &err), ERR_UNAVAILABLE);
    ck_assert_int_eq(buffer_resize(&buffer, SIZE_MAX, &err), ERR_UNAVAILABLE);
    ck_assert_uint_eq(buffer.size, 4);
    ck_assert_mem_eq(buffer.data, "kept", 4);
}
END_TEST

START_TEST(varints_round_trip_at_each_power_of_two)
{
    SCOPED(buffer_free) struct buffer buffer = {0};
    ASSERT_OK(buffer_append_varint(&buffer, 300, &err));
    ck_assert_mem_eq(buffer.data, "\xac\x02", 2);
    for (unsigned bit = 0; bit < 64; bit++) {
        ASSERT_OK(buffer_append_varint(&buffer, UINT64_MAX >> bit, &err));
        ASSERT_OK(buffer_append_varint(&buffer, UINT64_C(1) << bit, &err));
    }
    struct reader reader = {.data = buffer.data + 2, .size = buffer.size - 2};
    for (unsigned bit = 0; bit < 64; bit++) {
        ck_assert_uint_eq(reader_varint(&reader), UINT64_MAX >> bit);
        ck_assert_uint_eq(reader_varint(&reader), UINT64_C(1) << bit);
    }
    ck_assert(!reader.failed && reader.size == 0);
}
END_TEST

static const char *const bad_varints[] = {
    "",
    "\x80",
    "\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02",
    "\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\x01",
};

START_TEST(a_short_or_overflowing_varint_fails)
{
    const char *bytes = bad_varints[_i];
    struct reader reader = {.data = (const uint8_t *)bytes, .size = strlen(bytes)};
    ck_assert_uint_eq(reader_varint(&reader), 0);
    ck_assert(reader.failed);
}
END_TEST

START_TEST(a_reader_stays_failed)
{
    const uint8_t bytes[] = {1, 2, 3};
    struct reader reader = {.data = bytes, .size = sizeof bytes};
    ck_assert_ptr_eq(reader_take(&reader, 2), bytes);
    ck_assert_ptr_null(reader_take(&reader, 2));
    ck_assert_ptr_null(reader_take(&reader, 1));
    ck_assert(reader.failed);
}
END_TEST

START_TEST(integers_are_little_endian_at_any_alignment)
{
    uint8_t bytes[13] = {0};
    store64(bytes + 1, 0x0807060504030201);
    store32(bytes + 9, 0x0c0b0a09);
    for (size_t i = 0; i < sizeof bytes; i++)
        ck_assert_uint_eq(bytes[i], i);
    ck_assert_uint_eq(load32(bytes + 3), 0x06050403);
    ck_assert_uint_eq(load64(bytes + 5), 0x0c0b0a0908070605);
}
END_TEST

START_TEST(dividing_up_does_not_overflow)
{
    ck_assert_uint_eq(divide_up(0, 8), 0);
    ck_assert_uint_eq(divide_up(8, 8), 1);
    ck_assert_uint_eq(divide_up(9, 8), 2);
    ck_assert_uint_eq(divide_up(UINT64_MAX, 2), UINT64_C(1) << 63);
}
END_TEST

START_TEST(square_roots_round_down)
{
    const uint32_t roots[] = {1, 2, 3, 34, 65535, 65536, 75497472, UINT32_MAX};
    for (size_t i = 0; i < COUNT_OF(roots); i++) {
        uint64_t root = roots[i];
        ck_assert_uint_eq(square_root(root * root - 1), root - 1);
        ck_assert_uint_eq(square_root(root * root), root);
        ck_assert_uint_eq(square_root(root * root + 2 * root), root);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, square_roots_round_down);
    tcase_add_test(tests, growth_keeps_the_content);
    tcase_add_test(tests, resizing_does_not_bring_old_bytes_back);
    tcase_add_test(tests, an_absurd_size_fails_and_loses_nothing);
    tcase_add_test(tests, varints_round_trip_at_each_power_of_two);
    tcase_add_loop_test(tests, a_short_or_overflowing_varint_fails, 0, COUNT_OF(bad_varints));
    tcase_add_test(tests, a_reader_stays_failed);
    tcase_add_test(tests, integers_are_little_endian_at_any_alignment);
    tcase_add_test(tests, dividing_up_does_not_overflow);
}
