#include "client/lib/integrity/seal.h"

#include <sodium.h>

#include "tests/unit/unit.h"

enum {
    PLAIN_BYTES = 128
};
static const uint8_t mac_key[32] = {1}, id[ID_BYTES] = {2}, other[32] = {3};

static status check(const uint8_t *key, const uint8_t *store, const uint8_t *plain, uint64_t index)
{
    struct seal *seal;
    ASSERT_OK(seal_open(&seal, key, store, PLAIN_BYTES, &err));
    status result = seal_check(seal, plain, index, &err);
    seal_close(seal);
    return result;
}

static void make(uint8_t plain[PLAIN_BYTES])
{
    struct seal *seal;
    memset(plain, 'x', PLAIN_BYTES);
    ASSERT_OK(seal_open(&seal, mac_key, id, PLAIN_BYTES, &err));
    ASSERT_OK(seal_apply(seal, plain, 9, 77, 5, &err));
    seal_close(seal);
}

START_TEST(it_binds_every_bit_and_its_place)
{
    uint8_t plain[PLAIN_BYTES];
    make(plain);
    ASSERT_OK(check(mac_key, id, plain, 9));
    ck_assert_uint_eq(seal_stamp(plain), 77);
    ck_assert_uint_eq(seal_length(plain), 5);
    ck_assert_int_eq(check(mac_key, id, plain, 8), ERR_CORRUPT);
    ck_assert_int_eq(check(other, id, plain, 9), ERR_CORRUPT);
    ck_assert_int_eq(check(mac_key, other, plain, 9), ERR_CORRUPT);
    for (unsigned i = 0; i < 8 * PLAIN_BYTES; i++) {
        plain[i / 8] ^= (uint8_t)(1 << i % 8);
        ck_assert_int_eq(check(mac_key, id, plain, 9), ERR_CORRUPT);
        plain[i / 8] ^= (uint8_t)(1 << i % 8);
    }
}
END_TEST

START_TEST(it_follows_the_format)
{
    uint8_t plain[PLAIN_BYTES], context[16 + ID_BYTES + 8] = {0}, key[32];
    make(plain);
    ck_assert(sodium_is_zero(plain + SEAL_HEADER_BYTES + 5, PLAIN_BYTES - SEAL_BYTES - 5));
    memcpy(context, plain, 16);
    memcpy(context + 16, id, ID_BYTES);
    context[16 + ID_BYTES] = 9;
    crypto_generichash(key, sizeof key, context, sizeof context, mac_key, sizeof mac_key);
    ck_assert_int_eq(
        crypto_onetimeauth_verify(plain + PLAIN_BYTES - 16, plain, PLAIN_BYTES - 16, key), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, it_binds_every_bit_and_its_place);
    tcase_add_test(tests, it_follows_the_format);
}
