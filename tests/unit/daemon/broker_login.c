#include "daemon/workers/broker_login.h"

#include <stdio.h>

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

/* The nkeys of the seed 00 01 ... 1f, made with Python's base64, binascii and cryptography. */
#define SEED "SUAAAAICAMCAKBQHBAEQUCYMBUHA6EARCIJRIFIWC4MBSGQ3DQOR4H776Y"
#define PUBLIC_KEY "UAB2CB576PHBBPQ5ODORRZ2LYCMWPZGWGCN2KDK7DXOIMZASKUY3RLKK"
#define ACCOUNT_SEED "SAAAAAICAMCAKBQHBAEQUCYMBUHA6EARCIJRIFIWC4MBSGQ3DQOR4HYMHI"

#define JWT_START "-----BEGIN NATS USER JWT-----\n"
#define JWT_END "------END NATS USER JWT------\n"
#define SEED_PART                                                                                  \
    "\n****** IMPORTANT ******\nKeep this secret: it signs.\n\n-----BEGIN USER NKEY "              \
    "SEED-----\n" SEED "\n------END USER NKEY SEED------\n"

START_TEST(urls_are_taken_as_people_write_them)
{
    struct broker_urls urls;
    ASSERT_OK(broker_urls_parse(&urls, "nats://a.example:1, NATS://10.0.0.2/,nats://[::1]", &err));
    ck_assert(urls.count == 3 && !urls.tls);
    ck_assert_str_eq(urls.endpoints[0].host, "a.example");
    ck_assert_str_eq(urls.endpoints[1].host, "10.0.0.2");
    ck_assert_str_eq(urls.endpoints[2].host, "::1");
    ck_assert(urls.endpoints[0].port == 1 && urls.endpoints[1].port == 4222);
    ck_assert(urls.endpoints[2].port == 4222);

    ASSERT_OK(broker_urls_parse(&urls, "tls://[::1]:7/,nats://b", &err));
    ck_assert(urls.count == 2 && urls.tls && urls.endpoints[0].port == 7);
}
END_TEST

START_TEST(bad_urls_are_refused_and_no_secret_is_repeated)
{
    static const char *const bad[] = {
        "",
        "a:4222",
        "http://a",
        "nats://",
        "nats://a:",
        "nats://a:0",
        "nats://a:65536",
        "nats://a/path",
        "nats://a,",
        "nats://::1",
        "nats://me:hunter2@a",
        "tls://hunter2@a",
        "nats://me:hunter2,x@a",
        "tls://a,tls://b,tls://c,tls://d,tls://e,tls://f,tls://g,tls://h,tls://i"};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        struct broker_urls urls;
        ck_assert_msg(broker_urls_parse(&urls, bad[i], &err) == ERR_INVALID, "%s", bad[i]);
        ck_assert_ptr_nonnull(strstr(err.message, "--nats"));
        ck_assert_ptr_null(strstr(err.message, "hunter2"));
    }
}
END_TEST

static void expect(const char *file, size_t size, enum credential_kind kind, const char *user,
                   const char *secret)
{
    SCOPED(credentials_wipe) struct credentials credentials = {0};
    ASSERT_OK(credentials_parse(&credentials, file, size, "file", &err));
    ck_assert_int_eq(credentials.kind, kind);
    ck_assert_pstr_eq((const char *)credentials.user.data, user);
    ck_assert_pstr_eq((const char *)credentials.secret.data, secret);
    ck_assert_str_eq(credentials.nkey, kind >= CREDENTIAL_NKEY ? PUBLIC_KEY : "");
}

#define EXPECT(file, ...) expect(file, sizeof(file) - 1, __VA_ARGS__)

START_TEST(each_kind_of_credential_is_recognised)
{
    EXPECT("s3cret", CREDENTIAL_TOKEN, NULL, "s3cret");
    EXPECT("me:pass:word\n", CREDENTIAL_PASSWORD, "me", "pass:word");
    EXPECT("m\"e:a\\b \xc3\xa9\n", CREDENTIAL_PASSWORD, "m\\\"e", "a\\\\b \xc3\xa9");
    EXPECT(SEED, CREDENTIAL_NKEY, NULL, NULL);
    EXPECT(SEED "\n" PUBLIC_KEY "\n", CREDENTIAL_NKEY, NULL, NULL);
    EXPECT(JWT_START "eyJ0.e-_9.c2ln\n" JWT_END SEED_PART, CREDENTIAL_JWT, NULL, "eyJ0.e-_9.c2ln");
}
END_TEST

START_TEST(credentials_survive_editors_and_mail)
{
    EXPECT("\xef\xbb\xbf\r\n  s3cret \r\n\r\n", CREDENTIAL_TOKEN, NULL, "s3cret");
    EXPECT("\xff\xfeu\0:\0p\0\r\0\n\0", CREDENTIAL_PASSWORD, "u", "p");
    EXPECT("\xc2\xa0" SEED "\xe2\x80\x8b\r\n", CREDENTIAL_NKEY, NULL, NULL);
    EXPECT("Here you are:\r\n" JWT_START "eyJ0.\r\n e-_9.c2ln\r\n" JWT_END SEED_PART,
           CREDENTIAL_JWT, NULL, "eyJ0.e-_9.c2ln");
}
END_TEST

static void expect_refusal(const char *file, const char *reason)
{
    SCOPED(credentials_wipe) struct credentials credentials = {0};
    ck_assert_int_eq(credentials_parse(&credentials, file, strlen(file), "file", &err),
                     ERR_INVALID);
    ck_assert_msg(strstr(err.message, reason), "%s", err.message);
    ck_assert(!strstr(err.message, "hunter2") && !strstr(err.message, &SEED[40]));
}

START_TEST(bad_credentials_are_refused_and_not_repeated)
{
    expect_refusal("", "one line");
    expect_refusal(" \n\n", "one line");
    expect_refusal("me\nhunter2\n", "one line");
    expect_refusal(":hunter2", "lacks the user");
    expect_refusal("hunter2:", "lacks the password");
    expect_refusal("me:\thunter2", "control character");
    expect_refusal(ACCOUNT_SEED, "not a user's");
    expect_refusal(SEED "\n" SEED, "more than one");
    expect_refusal(JWT_START "hunter2\n" JWT_END, "lacks the user's seed");
    expect_refusal(JWT_START JWT_END SEED_PART, "lacks the user's JWT");
}
END_TEST

START_TEST(a_mistyped_seed_is_never_taken_for_a_token)
{
    expect_refusal(SEED "A", "damaged");
    /* The last letter is left alone, since two of its bits are only padding. */
    for (size_t i = 2; i < strlen(SEED) - 1; i++) {
        char seed[] = SEED;
        seed[i] = seed[i] == 'Q' ? '0' : 'Q';
        expect_refusal(seed, "damaged");
        memmove(seed + i, seed + i + 1, sizeof seed - i - 1);
        expect_refusal(seed, "damaged");
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, urls_are_taken_as_people_write_them);
    tcase_add_test(tests, bad_urls_are_refused_and_no_secret_is_repeated);
    tcase_add_test(tests, each_kind_of_credential_is_recognised);
    tcase_add_test(tests, credentials_survive_editors_and_mail);
    tcase_add_test(tests, bad_credentials_are_refused_and_not_repeated);
    tcase_add_test(tests, a_mistyped_seed_is_never_taken_for_a_token);
}
