#include <sodium.h>

#include "client/gateway/protocol/checksum.h"
#include "tests/unit/gateway/protocol_support.h"

/* The digests of "123456789", which for a CRC is its published check value. */
static const char *const check_values[] = {
    [ALGORITHM_CRC32] = "cbf43926",
    [ALGORITHM_CRC32C] = "e3069283",
    [ALGORITHM_CRC64NVME] = "ae8b14860a799888",
    [ALGORITHM_SHA1] = "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
    [ALGORITHM_SHA256] = "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
    [ALGORITHM_MD5] = "25f9e794323b453885f5181f1b624d0b",
};

START_TEST(digests_have_their_check_values_and_start_again)
{
    SCOPED(digest_free) struct digest digest = {0};
    ASSERT_OK(digest_start(&digest, (enum algorithm)_i, &err));
    for (size_t cut = 0; cut <= 9; cut++) {
        struct checksum checksum, parsed;
        char hex[2 * MAX_CHECKSUM_BYTES + 1], text[CHECKSUM_TEXT_BYTES];
        memset(&checksum, 0xff, sizeof checksum);
        digest_add(&digest, "123456789", cut);
        digest_add(&digest, &"123456789"[cut], 9 - cut);
        ASSERT_OK(digest_finish(&digest, &checksum, &err));
        size_t bytes = algorithm_names(checksum.algorithm)->bytes;
        ck_assert_str_eq(sodium_bin2hex(hex, sizeof hex, checksum.value, bytes), check_values[_i]);
        ck_assert(is_filled(checksum.value + bytes, MAX_CHECKSUM_BYTES - bytes, 0));

        checksum_format(&checksum, text);
        ck_assert(checksum_parse(&parsed, checksum.algorithm, text));
        ck_assert(checksums_equal(&parsed, &checksum));
        parsed.value[bytes - 1] ^= 1;
        ck_assert(!checksums_equal(&parsed, &checksum));
    }
}
END_TEST

static struct checksum checksum_of(int algorithm, const uint8_t *data, size_t size)
{
    SCOPED(digest_free) struct digest digest = {0};
    struct checksum checksum;
    ASSERT_OK(digest_start(&digest, (enum algorithm)algorithm, &err));
    digest_add(&digest, data, size);
    ASSERT_OK(digest_finish(&digest, &checksum, &err));
    return checksum;
}

START_TEST(crcs_join)
{
    static uint8_t data[70000];
    randombytes_buf(data, sizeof data);
    struct checksum whole = checksum_of(_i, data, sizeof data);
    for (size_t tail = 0; tail <= sizeof data; tail += 1 + tail / 2) {
        struct checksum first = checksum_of(_i, data, sizeof data - tail);
        struct checksum second = checksum_of(_i, data + sizeof data - tail, tail);
        checksum_join(&first, &second, tail);
        ck_assert(checksums_equal(&first, &whole));
    }
}
END_TEST

/* x has the order 2^32 - 1 modulo the polynomial of CRC32, so that many bytes change nothing. */
START_TEST(a_join_counts_beyond_4_gib)
{
    struct checksum first = {ALGORITHM_CRC32, {1, 2, 3, 4}}, expected = first;
    struct checksum second = {ALGORITHM_CRC32, {0}};
    checksum_join(&first, &second, 3 * (uint64_t)UINT32_MAX);
    ck_assert(checksums_equal(&first, &expected));
}
END_TEST

START_TEST(only_exact_base64_is_a_checksum)
{
    static const char *const texts[] = {"",         "bad",        "y/Q5",       "y/Q5Jg",
                                        "y/Q5JgA=", "y/Q5Jg== ",  "y/Q5Jg==-1", "y_Q5Jg==",
                                        "y/Q5Jh==", "y\xffQ5Jg=="};
    struct checksum checksum, other;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(!checksum_parse(&checksum, ALGORITHM_CRC32, texts[i]), "took %s", texts[i]);
    ck_assert(checksum_parse(&checksum, ALGORITHM_CRC32, "y/Q5Jg=="));
    ck_assert_mem_eq(checksum.value, "\xcb\xf4\x39\x26", 4);
    ck_assert(checksum_parse(&other, ALGORITHM_CRC32C, "y/Q5Jg=="));
    ck_assert(!checksums_equal(&checksum, &other));
}
END_TEST

START_TEST(clients_name_checksums_in_either_case)
{
    ck_assert_int_eq(algorithm_named("crc32"), ALGORITHM_CRC32);
    ck_assert_int_eq(algorithm_named("CRC32C"), ALGORITHM_CRC32C);
    ck_assert_int_eq(algorithm_named("sha256"), ALGORITHM_SHA256);
    ck_assert_int_eq(algorithm_named("MD5"), ALGORITHM_NONE);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, digests_have_their_check_values_and_start_again, ALGORITHM_CRC32,
                        COUNT_OF(check_values));
    tcase_add_loop_test(tests, crcs_join, ALGORITHM_CRC32, ALGORITHM_CRC64NVME + 1);
    tcase_add_test(tests, a_join_counts_beyond_4_gib);
    tcase_add_test(tests, only_exact_base64_is_a_checksum);
    tcase_add_test(tests, clients_name_checksums_in_either_case);
}
