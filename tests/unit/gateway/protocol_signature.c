#include "tests/unit/gateway/protocol_support.h"

#define EMPTY_HASH "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
#define WELCOME_HASH "44ce7dd67c959e0d3524ffac1771dfbba87d2b6b4b4e99e42034a8b803f8b072"
#define HEADERS EXAMPLE_HOST EXAMPLE_DATE "x-amz-content-sha256: " EMPTY_HASH "\n"
#define NAMES "host;x-amz-content-sha256;x-amz-date"
#define QUERY                                                                                      \
    "?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=AKIAIOSFODNN7EXAMPLE%2F20130524%2F"        \
    "us-east-1%2Fs3%2Faws4_request&X-Amz-Date=20130524T000000Z"
#define DAY 86400

static const char get[] = "GET /test.txt\nRange: bytes=0-9\n" HEADERS EXAMPLE_AUTHORIZATION(
    "host;range;x-amz-content-sha256;x-amz-date",
    "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41");
static const char presigned[] =
    "GET /test.txt" QUERY "&X-Amz-Expires=86400&X-Amz-SignedHeaders=host&X-Amz-Signature="
    "aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404\n" EXAMPLE_HOST;

/* The first five are the examples in AWS's documentation. botocore 1.29 signed the others. */
static const struct {
    const char *head;
    enum payload payload;
    uint8_t first_of_hash;
} examples[] = {
    {get, PAYLOAD_HASHED, 0xe3},
    {presigned, PAYLOAD_UNSIGNED, 0},
    {"PUT /test$file.text\n" EXAMPLE_HOST EXAMPLE_DATE "Date: Fri, 24 May 2013 00:00:00 GMT\n"
     "x-amz-storage-class: REDUCED_REDUNDANCY\nx-amz-content-sha256: " WELCOME_HASH
     "\n" EXAMPLE_AUTHORIZATION("date;" NAMES ";x-amz-storage-class",
                                "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd"),
     PAYLOAD_HASHED, 0x44},
    {"GET /?lifecycle\n" HEADERS EXAMPLE_AUTHORIZATION(
         NAMES, "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"),
     PAYLOAD_HASHED, 0xe3},
    {"GET /?prefix=J&max-keys=2\n" HEADERS EXAMPLE_AUTHORIZATION(
         NAMES, "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"),
     PAYLOAD_HASHED, 0xe3},
    {"GET /b/./a//../%c3%a9%20+%2525%7E/?a=2&a-b&%C3%A9=/+%2B&Z=1\nx-amz-meta-a: b   c \t d\n"
     "x-amz-meta-a: e\nx-amz-security-token: token\n" HEADERS EXAMPLE_AUTHORIZATION(
         NAMES ";x-amz-meta-a;x-amz-security-token",
         "d0ab70dee9e4db70f95d55546f565ea0f860af67117449a922edec7e1a4ccb82"),
     PAYLOAD_HASHED, 0xe3},
    {"GET /b/k\nDate: Fri, 24 May 2013 00:00:00 -0000\nx-amz-content-sha256: " EMPTY_HASH
     "\n" EXAMPLE_HOST EXAMPLE_AUTHORIZATION(
         "date;host;x-amz-content-sha256",
         "05a71a2f8438a38f14a3bd837170358b13de82bf6cb29011bae33fd2ccf5c45f"),
     PAYLOAD_HASHED, 0xe3},
    {"PUT /b/k" QUERY "&X-Amz-Expires=3600&X-Amz-SignedHeaders=host%3Bx-amz-content-sha256"
     "&X-Amz-Signature=9cfee6648167a5ba6533663c630c2db5deae3b4c48aa9e4981162fcdee55103b\n"
     "x-amz-content-sha256: " WELCOME_HASH "\n" EXAMPLE_HOST,
     PAYLOAD_HASHED, 0x44},
};

static struct signature signature;

static status check(const char *head, int64_t seconds_later)
{
    SCOPED(request_free) struct request request = {0};
    request_from(&request, head);
    return signature_check(&signature, &request, &example_keys, EXAMPLE_TIME + seconds_later, &err);
}

START_TEST(known_signatures_are_accepted)
{
    ASSERT_OK(check(examples[_i].head, 0));
    ck_assert_int_eq(signature.payload, examples[_i].payload);
    ck_assert_int_eq(signature.hash[0], examples[_i].first_of_hash);
}
END_TEST

#define TEN "0123456789"

static const struct {
    const char *head, *from, *to, *verdict;
} changes[] = {
    {get, ",Signature", ", Signature", "OK"},
    {get, "Range", "User-Agent: any\nDate: none\nRange", "OK"},
    {get, "GET", "PUT", "SignatureDoesNotMatch"},
    {get, "/test", "//test", "SignatureDoesNotMatch"},
    {get, ".txt", ".txt?acl", "SignatureDoesNotMatch"},
    {get, "0-9", "0-8", "SignatureDoesNotMatch"},
    {get, "Range", "Other", "SignatureDoesNotMatch"},
    {get, "T000000Z", "T000001Z", "SignatureDoesNotMatch"},
    {get, "us-east-1", "us-east-2", "SignatureDoesNotMatch"},
    {get, EMPTY_HASH, "UNSIGNED-PAYLOAD", "SignatureDoesNotMatch"},
    {get, "db41", "db40", "SignatureDoesNotMatch"},
    {get, "db41", "db", "SignatureDoesNotMatch"},
    {get, "db41", "db4100", "SignatureDoesNotMatch"},
    {get, "Range", "x-amz-copy-source: b/k\nRange", "AccessDenied"},
    {get, "Range", "x-amz-security-token: t\nRange", "AccessDenied"},
    {get, "=host;", "=", "AccessDenied"},
    {get, "Authorization", "Other", "AccessDenied"},
    {get, "Authorization", "Authorization:\nOther", "AccessDenied"},
    {get, EXAMPLE_DATE, "", "AccessDenied"},
    {get, "20130524T", "yesterday", "AccessDenied"},
    {get, "20130524T", "19500524T", "AccessDenied"},
    {get, "EXAMPLE/", "EXAMPLF/", "InvalidAccessKeyId"},
    {get, "EXAMPLE/", "EXAMPL/", "InvalidAccessKeyId"},
    {get, "/20130524/", "/20130523/", "AuthorizationHeaderMalformed"},
    {get, "/20130524/", "/201305240/", "AuthorizationHeaderMalformed"},
    {get, "/us-east-1/", "/", "AuthorizationHeaderMalformed"},
    {get, "us-east-1", TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN, "AuthorizationHeaderMalformed"},
    {get, "/s3/", "/sts/", "AuthorizationHeaderMalformed"},
    {get, "aws4_request", "aws4_requests", "AuthorizationHeaderMalformed"},
    {get, "=host;", "=host;host;", "AuthorizationHeaderMalformed"},
    {get, ",Signature", ",Signature=0,Signature", "AuthorizationHeaderMalformed"},
    {get, ",Signature", ",Other=0,Signature", "AuthorizationHeaderMalformed"},
    {get, ",Signature", "\nOther:", "AuthorizationHeaderMalformed"},
    {get, "AWS4-HMAC-SHA256", "Bearer", "InvalidArgument"},
    {get, ".txt", ".txt?X-Amz-Signature=0", "InvalidArgument"},
    {get, "b855", "b85g", "InvalidArgument"},
    {get, "AWS4-HMAC-SHA256", "AWS4-ECDSA-P256-SHA256", "NotImplemented"},
    {get, EMPTY_HASH, "STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD", "NotImplemented"},
    {presigned, "GET", "DELETE", "SignatureDoesNotMatch"},
    {presigned, "examplebucket", "other", "SignatureDoesNotMatch"},
    {presigned, "=86400", "=604800", "SignatureDoesNotMatch"},
    {presigned, "=86400", "=604801", "AccessDenied"},
    {presigned, "=86400", "=0", "AccessDenied"},
    {presigned, "=86400", "=-7", "AccessDenied"},
    {presigned, "Host", "x-amz-content-sha256: " EMPTY_HASH "\nHost", "AccessDenied"},
    {presigned, "=86400", "=soon", "AuthorizationQueryParametersError"},
    {presigned, "X-Amz-Expires", "a", "AuthorizationQueryParametersError"},
    {presigned, "X-Amz-Algorithm", "a", "AuthorizationQueryParametersError"},
    {presigned, "X-Amz-Credential", "a", "AuthorizationQueryParametersError"},
    {presigned, "X-Amz-SignedHeaders", "a", "AuthorizationQueryParametersError"},
    {presigned, "X-Amz-Signature", "a", "AuthorizationQueryParametersError"},
    {presigned, "SHA256", "SHA1", "AuthorizationQueryParametersError"},
    {presigned, "T000000Z", "", "AuthorizationQueryParametersError"},
    {presigned, "20130524%2F", "20130525%2F", "AuthorizationQueryParametersError"},
    {presigned, "?", "?X-Amz-Content-Sha256=none&", "InvalidArgument"},
    {presigned, "HMAC", "ECDSA-P256", "NotImplemented"},
};

START_TEST(each_change_gets_its_verdict)
{
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        status result = check(replaced(changes[i].head, changes[i].from, changes[i].to), 0);
        ASSERT_VERDICT(result, changes[i].verdict, changes[i].to);
        ck_assert(is_filled(signature.key, sizeof signature.key, 0) == (result != OK));
    }
    ASSERT_VERDICT(
        check("GET /" QUERY "&X-Amz-Expires=9&X-Amz-SignedHeaders=a&X-Amz-Signature\na:", 0),
        "AccessDenied", "no host");
}
END_TEST

START_TEST(another_secret_does_not_sign)
{
    SCOPED(request_free) struct request request = {0};
    struct access_keys keys = {example_keys.access, "hunter2"};
    request_from(&request, get);
    ASSERT_VERDICT(signature_check(&signature, &request, &keys, EXAMPLE_TIME, &err),
                   "SignatureDoesNotMatch", get);
    ck_assert_ptr_null(strstr(err.message, keys.secret));
}
END_TEST

START_TEST(the_clock_bounds_a_signature)
{
    ASSERT_OK(check(get, MAX_SKEW_SECONDS));
    ASSERT_OK(check(get, -MAX_SKEW_SECONDS));
    ASSERT_VERDICT(check(get, MAX_SKEW_SECONDS + 1), "RequestTimeTooSkewed", "late");
    ASSERT_VERDICT(check(get, -MAX_SKEW_SECONDS - 1), "RequestTimeTooSkewed", "early");
    ASSERT_OK(check(presigned, DAY - 1));
    ASSERT_OK(check(presigned, -MAX_SKEW_SECONDS));
    ASSERT_VERDICT(check(presigned, DAY), "AccessDenied", "expired");
    ASSERT_VERDICT(check(presigned, -MAX_SKEW_SECONDS - 1), "AccessDenied", "not yet valid");
}
END_TEST

static void assert_advice(const char *head, const char *advice)
{
    ASSERT_VERDICT(check(head, 0), "InvalidRequest", head);
    ck_assert_ptr_nonnull(strstr(err.message, advice));
}

START_TEST(an_old_client_is_told_what_to_send)
{
    assert_advice("GET /\nAuthorization: AWS key:c2ln", "AWS4-HMAC-SHA256");
    assert_advice("GET /?AWSAccessKeyId=key&Expires=1&Signature=c2ln", "AWS4-HMAC-SHA256");
    assert_advice(replaced(get, "x-amz-content-sha256:", "Other:"), "x-amz-content-sha256");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, known_signatures_are_accepted, 0, COUNT_OF(examples));
    tcase_add_test(tests, each_change_gets_its_verdict);
    tcase_add_test(tests, another_secret_does_not_sign);
    tcase_add_test(tests, the_clock_bounds_a_signature);
    tcase_add_test(tests, an_old_client_is_told_what_to_send);
}
