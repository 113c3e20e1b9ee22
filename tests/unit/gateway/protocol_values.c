#include "client/gateway/protocol/values.h"
#include "tests/unit/gateway/protocol_support.h"

#define NOVEMBER_6 784111777 /* 1994, at 08:49:37 */

START_TEST(a_number_is_digits_alone)
{
    static const char *const texts[] = {
        "", "-1", "+1", " 1", "1 ", "0x1", "1,1", "9223372036854775808", "18446744073709551617"};
    uint64_t number;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(!number_parse(texts[i], &number), "took '%s'", texts[i]);
    ck_assert(number_parse("009223372036854775807", &number) && number == INT64_MAX);
}
END_TEST

START_TEST(each_form_of_a_time_is_read)
{
    static const char *const texts[] = {
        "Sun, 06 Nov 1994 08:49:37 GMT",
        "Sun, 6 Nov 1994 08:49:37 -0000",
        "Sun, 06 Nov 1994 14:19:37 +0530",
        "Sat, 05 Nov 1994 23:49:37 -0900",
        "Sunday, 06-Nov-94 08:49:37 GMT",
        "Sun Nov  6 08:49:37 1994",
        "19941106T084937Z",
        "1994-11-06T08:49:37Z",
        "1994-11-06T08:49:37.999999+00:00",
    };
    int64_t time;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(time_parse(texts[i], &time) && time == NOVEMBER_6, "misread %s", texts[i]);
    ck_assert(time_parse("Friday, 24-May-13 00:00:00 GMT", &time) && time == EXAMPLE_TIME);
    ck_assert(time_parse("20000229T000000Z", &time) && time == 951782400);
}
END_TEST

START_TEST(what_is_no_time_is_refused)
{
    static const char *const texts[] = {
        "",
        "19941106",
        "19941106T084937",
        "19941106T084937Zx",
        "19941106T08:49:37Z",
        "19941106T084937.Z",
        "19000229T000000Z",
        "19941306T084937Z",
        "19940006T084937Z",
        "19941100T084937Z",
        "00001106T084937Z",
        "19941106T240000Z",
        "19941106T086000Z",
        "19941106T084961Z",
        "Sun, 06 Nov 1994 08:49:37",
        "Sun, 06 Now 1994 08:49:37 GMT",
        "Sun, 06 Nov 1994 08:49:37 +0060",
    };
    int64_t time;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(!time_parse(texts[i], &time), "took '%s'", texts[i]);
}
END_TEST

START_TEST(times_are_written_within_four_digits_of_year)
{
    static const struct {
        int64_t time;
        const char *http, *iso;
    } cases[] = {
        {NOVEMBER_6, "Sun, 06 Nov 1994 08:49:37 GMT", "1994-11-06T08:49:37.000Z"},
        {INT64_MIN, "Mon, 01 Jan 0001 00:00:00 GMT", "0001-01-01T00:00:00.000Z"},
        {INT64_MAX, "Fri, 31 Dec 9999 23:59:59 GMT", "9999-12-31T23:59:59.000Z"},
    };
    char text[TIME_TEXT_BYTES];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        time_format_http(text, cases[i].time);
        ck_assert_str_eq(text, cases[i].http);
        time_format_iso(text, cases[i].time);
        ck_assert_str_eq(text, cases[i].iso);
    }
}
END_TEST

START_TEST(a_range_is_cut_to_the_object)
{
    static const struct {
        const char *text;
        uint64_t size;
        enum range_kind kind;
        struct byte_range range;
    } cases[] = {
        {"bytes=0-0", 10, RANGE_SATISFIABLE, {0, 1}},
        {"bytes=4-7", 10, RANGE_SATISFIABLE, {4, 4}},
        {"bytes=9-", 10, RANGE_SATISFIABLE, {9, 1}},
        {"bytes=4-18446744073709551621", 10, RANGE_SATISFIABLE, {4, 6}},
        {"bytes=-3", 10, RANGE_SATISFIABLE, {7, 3}},
        {"bytes=-30", 10, RANGE_SATISFIABLE, {0, 10}},
        {"bytes=10-", 10, RANGE_UNSATISFIABLE, {0}},
        {"bytes=-0", 10, RANGE_UNSATISFIABLE, {0}},
        {"bytes=0-", 0, RANGE_UNSATISFIABLE, {0}},
        {"bytes=-1", 0, RANGE_UNSATISFIABLE, {0}},
        {"bytes=5-4", 10, RANGE_IGNORED, {0}},
        {"bytes=-", 10, RANGE_IGNORED, {0}},
        {"bytes=1", 10, RANGE_IGNORED, {0}},
        {"bytes=0-1,3-4", 10, RANGE_IGNORED, {0}},
        {"0-1", 10, RANGE_IGNORED, {0}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct byte_range range = {0};
        ck_assert_msg(range_parse(cases[i].text, cases[i].size, &range) == cases[i].kind &&
                          range.first == cases[i].range.first &&
                          range.length == cases[i].range.length,
                      "misread %s", cases[i].text);
    }
}
END_TEST

START_TEST(an_exact_range_has_both_ends)
{
    static const char *const texts[] = {
        "0-2",           "bytes=0",     "bytes=0-",  "bytes=-2",
        "bytes=0-2,3-5", "bytes=0-bar", "bytes=3-2", "bytes=0-18446744073709551615"};
    struct byte_range range;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        ck_assert_msg(!range_parse_exact(texts[i], &range), "took '%s'", texts[i]);
    ck_assert(range_parse_exact("bytes=2-4", &range) && range.first == 2 && range.length == 3);
}
END_TEST

START_TEST(an_etag_is_listed_only_whole)
{
    static const struct {
        const char *header;
        bool strongly, weakly;
    } cases[] = {
        {"*", true, true},
        {"\"abc\"", true, true},
        {"abc", true, true},
        {"\"x\",y, \"abc\" ,z", true, true},
        {"W/\"abc\"", false, true},
        {"", false, false},
        {"\"ab\", abcd, \"abc", false, false},
        {"\"x,abc,*,y\"", false, false},
        {"\"*\", W/", false, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(etag_is_listed(cases[i].header, "\"abc\"", false) == cases[i].strongly &&
                          etag_is_listed(cases[i].header, "\"abc\"", true) == cases[i].weakly,
                      "misread %s", cases[i].header);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_number_is_digits_alone);
    tcase_add_test(tests, each_form_of_a_time_is_read);
    tcase_add_test(tests, what_is_no_time_is_refused);
    tcase_add_test(tests, times_are_written_within_four_digits_of_year);
    tcase_add_test(tests, a_range_is_cut_to_the_object);
    tcase_add_test(tests, an_exact_range_has_both_ends);
    tcase_add_test(tests, an_etag_is_listed_only_whole);
}
