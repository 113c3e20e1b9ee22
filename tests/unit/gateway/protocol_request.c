#include <stdio.h>

#include "tests/unit/gateway/protocol_support.h"

static const struct {
    const char *target, *path, *bucket, *key;
} paths[] = {
    {"/", "/", NULL, NULL},
    {"/?a=/b", "/", NULL, NULL},
    {"/b", "/b", "b", NULL},
    {"/b/", "/b/", "b", NULL},
    {"/b//", "/b//", "b", "/"},
    {"//k", "//k", "", "k"},
    {"/b/a//../c/", "/b/a//../c/", "b", "a//../c/"},
    {"/b/a+%20%2f%3F%2541", "/b/a+ /?%41", "b", "a+ /?%41"},
};

START_TEST(a_path_is_decoded_once_and_never_tidied)
{
    SCOPED(request_free) struct request request = {0};
    ASSERT_OK(request_parse(&request, "GET", paths[_i].target, &err));
    ck_assert_str_eq(request.path, paths[_i].path);
    ck_assert_pstr_eq(request.bucket, paths[_i].bucket);
    ck_assert_pstr_eq(request.key, paths[_i].key);
}
END_TEST

START_TEST(a_query_is_cut_before_it_is_decoded)
{
    SCOPED(request_free) struct request request = {0};
    request_from(&request, "GET /b?uploads&&a+b=c+%2B%26d=?&%3D=&");
    ck_assert_uint_eq(request.parameter_count, 3);
    ck_assert_pstr_eq(request_parameter(&request, "uploads"), "");
    ck_assert_pstr_eq(request_parameter(&request, "a b"), "c +&d=?");
    ck_assert_pstr_eq(request_parameter(&request, "="), "");
    ck_assert_ptr_null(request_parameter(&request, "Uploads"));
}
END_TEST

static status parse(const char *target)
{
    SCOPED(request_free) struct request request = {0};
    return request_parse(&request, "GET", target, &err);
}

START_TEST(a_bad_target_is_refused)
{
    static const char *const targets[] = {"",     "*",    "b/k",   "?a",    "/%",      "/%4",
                                          "/%4g", "/%g4", "/a%00", "/?%=a", "/?a=%00", "/%4?1"};
    for (size_t i = 0; i < COUNT_OF(targets); i++)
        ASSERT_VERDICT(parse(targets[i]), "InvalidURI", targets[i]);
    ASSERT_VERDICT(parse("/?a=1&%61"), "InvalidArgument", "a repeat");
}
END_TEST

START_TEST(headers_are_trimmed_and_joined)
{
    SCOPED(request_free) struct request request = {0};
    request_from(&request, "GET /\nX-Az: \t a \t b\t \nEmpty: \nx-aZ: \xc3\xa9 ");
    ck_assert_pstr_eq(request_header(&request, "x-az"), "a \t b,\xc3\xa9");
    ck_assert_pstr_eq(request_header(&request, "empty"), "");
    ck_assert_ptr_null(request_header(&request, "x-a"));
}
END_TEST

START_TEST(a_header_that_could_forge_another_is_refused)
{
    static const char *const headers[][2] = {{"", "a"},         {"a b", "c"},  {"a:", "b"},
                                             {"\xc3\xa9", "a"}, {"a", "b\nc"}, {"a", "b\r"},
                                             {"a", "\x7f"},     {"a", "\x1f"}};
    SCOPED(request_free) struct request request = {0};
    for (size_t i = 0; i < COUNT_OF(headers); i++)
        ASSERT_VERDICT(request_add_header(&request, headers[i][0], headers[i][1], &err),
                       "InvalidArgument", headers[i][0]);
}
END_TEST

START_TEST(fields_are_limited)
{
    SCOPED(request_free) struct request request = {0};
    char target[1024] = "/?", name[16];
    for (int i = 0; i <= MAX_FIELDS; i++) {
        snprintf(name, sizeof name, "%d&", i);
        memcpy(target + strlen(target), name, strlen(name) + 1);
        ASSERT_VERDICT(parse(target), i < MAX_FIELDS ? "OK" : "InvalidURI", name);
        ASSERT_VERDICT(request_add_header(&request, name, "", &err),
                       i < MAX_FIELDS ? "OK" : "RequestHeaderSectionTooLarge", name);
    }
}
END_TEST

START_TEST(all_but_unreserved_characters_are_escaped)
{
    SCOPED(buffer_free) struct buffer out = {0};
    ASSERT_OK(percent_encode(&out, "azAZ09-._~/ +*\xc3\xa9", true, &err));
    ASSERT_OK(percent_encode(&out, "/", false, &err));
    ASSERT_OK(buffer_append(&out, "", 1, &err));
    ck_assert_str_eq((char *)out.data, "azAZ09-._~/%20%2B%2A%C3%A9%2F");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_path_is_decoded_once_and_never_tidied, 0, COUNT_OF(paths));
    tcase_add_test(tests, a_query_is_cut_before_it_is_decoded);
    tcase_add_test(tests, a_bad_target_is_refused);
    tcase_add_test(tests, headers_are_trimmed_and_joined);
    tcase_add_test(tests, a_header_that_could_forge_another_is_refused);
    tcase_add_test(tests, fields_are_limited);
    tcase_add_test(tests, all_but_unreserved_characters_are_escaped);
}
