/* JSON Lines, and columns that show only late in a file. */
#include <stdio.h>

#include <jansson.h>
#include <sodium.h>

#include "client/lib/table/input/json_members.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"
#include "tests/unit/input/capture.h"

#define ID .key_column = "id"

static const struct example examples[] = {
    {BYTES("{\"id\":\"a\",\"n\":2.50}\r\n\r\n \t{ \"x\" : true , \"id\" : 7 , \"n\" : null } \r\n"),
     {ID},
     "*id|n|x/a|2.50|/7||true/~"},
    {BYTES("{\"ID\":-0,\"a\":1E+400,\"b\":123456789012345678901234567890,\"c\":false}"),
     {ID},
     "*ID|a|b|c/-0|1E+400|123456789012345678901234567890|false/"},
    {BYTES("{\"\\u0069d\":\"\\u00e9\\ud83d\\ude00\\n\\\"\\\\\",\"b\":\"x\\u0000y\"}"),
     {ID},
     "*id|b/é😀\n\"\\|x\\0y/"},
    {BYTES("{\"id\":1,\"a\":[ 1.0,{\"b\": \"]\\u00e9\"},[] ],\"c\":{}}"),
     {ID},
     "*id|a|c/1|[ 1.0,{\"b\": \"]\\u00e9\"},[] ]|{}/"},
    {BYTES("\xef\xbb\xbf{\"id\":1}\n\xef\xbb\xbf{\"id\":2}\n\x1a"), {ID}, "*id/1/2/"},
    {BYTES("{}\n{\"b\":1}\n{\"id\":2}"), {ID}, "b|*id/|/1|/|2/~line 1 and 1 more...key is empty"},
    {BYTES("{\"id\":1,\"\":2,\"a\":3,\" a\":4}"), {ID}, "*id|column_2|a|a_2/1|2|3|4/"},
    {BYTES("# x\n{\"id\":\"a # b\"}\n# y\n{\"id\":2}"), {ID, .comment = "#"}, "*id/a # b/2/"},
    /* What only starts like JSON */
    {BYTES("{\"made\": 1}\n{}\nid,b\n1,2\n"), {ID}, "*id|b/1|2/~line 3 is the header"},
    {BYTES("[x],id\n[1],2\n"), {ID}, "[x]|*id/[1]|2/"},
    {BYTES("{\"id\":1}\n"), {0}, "*line/{\"id\":1}/"},
    {BYTES("[Staff]\nkey,b\n1,2\n"), {ID}, "!no column is named"},
    {BYTES("data\tkey\n{\"a\":1}\t2\n"), {ID}, "!no column is named"},
    /* Refusals */
    {BYTES("// made today\n{\"id\":1}\n"), {ID}, "!line 1...no JSON object...--comment"},
    {BYTES("{\"a\":1,\"b\":2}\n"), {ID}, "!'id'...'a', 'b'...--key"},
    {BYTES("{\"ID\":1}\n{\"Id\":2}\n"), {ID}, "!several"},
    {BYTES("{\"id\":1,\"a\":null,\"a\":2}\n"), {ID}, "!line 1...'a' twice"},
    {BYTES("[\n {\"id\": 1}\n]\n"), {ID}, "!line 1...array...jq -c"},
    {BYTES("{\n \"id\": 1\n}\n"), {ID}, "!line 1...one object on each line"},
    {BYTES("{\"id\":1}\n{\"id\":2}\n{\"id\":\"cut"), {ID}, "!line 3...cut short"},
    {BYTES("{\"id\":1}\nnull\n"), {ID}, "!line 2...no JSON object"},
    {BYTES("{\"id\":1}{\"id\":2}\n"), {ID}, "!line 1...character 9...one on each line"},
    {BYTES("{\"id\":\"é\",\"a\":NaN}\n"), {ID}, "!line 1...character 15"},
    {BYTES("{\"id\":\"\\ud800\"}\n"), {ID}, "!character 7...surrogate"},
    {BYTES("{\"id\":\"a\tb\"}\n"), {ID}, "!control character"},
};

START_TEST(json_is_read_or_explained)
{
    check_example(&examples[_i]);
}
END_TEST

static status capture_nested(size_t depth)
{
    SCOPED(free_pointer) char *file = malloc(2 * depth + 16);
    ck_assert_ptr_nonnull(file);
    char *inner = memset(stpcpy(file, "{\"id\":"), '[', depth - 1);
    char *closers = memset(inner + depth - 1, ']', depth - 1);
    stpcpy(closers + depth - 1, "}");
    return capture(text_from(file), (struct input_options){ID});
}

START_TEST(nesting_is_limited)
{
    ASSERT_OK(capture_nested(256));
    ck_assert_int_eq(capture_nested(257), ERR_INVALID);
    ck_assert_int_eq(capture_nested(4000000), ERR_INVALID);
    ck_assert_ptr_nonnull(
        strstr(err.message, "line 1: JSON is nested deeper than the limit of 256"));
}
END_TEST

static bool is_accepted(const char *text)
{
    SCOPED(members_free) struct members members = {0};
    ismr_text name = {"", 0}, value;
    status result = members_open(&members, &(struct line){(char *)text, strlen(text), 0}, &err);
    while (result == OK && name.data)
        result = members_next(&members, &name, &value, &err);
    return result == OK;
}

START_TEST(jansson_accepts_the_same_objects)
{
    static const char sound[] = "{\"a\": [-0.5e+1, {\"b\\\"\": null}, [], 10], \"c\": true}";
    static const char bytes[] = "{}[]\",:\\ -+.01eut";
    unsigned accepted = 0;
    for (int round = 0; round < 20000; round++) {
        char text[sizeof sound];
        memcpy(text, sound, sizeof sound);
        for (uint32_t n = 1 + randombytes_uniform(2); n > 0; n--)
            text[randombytes_uniform(sizeof sound - 1)] = bytes[randombytes_uniform(sizeof bytes)];
        json_error_t fault;
        json_t *parsed = json_loads(text, 0, &fault);
        if (parsed || json_error_code(&fault) != json_error_numeric_overflow)
            ck_assert_msg(is_accepted(text) == json_is_object(parsed), "%s", text);
        accepted += parsed != NULL;
        json_decref(parsed);
    }
    ck_assert_uint_gt(accepted, 500);
}
END_TEST

/* The file is long enough that its rows wait on disk, and its values have every size around that
 * at which the spool changes its form. */
START_TEST(a_column_may_first_show_in_the_last_row)
{
    static char file[2 * MIB], expected[2 * MIB], pad[300];
    bool json = _i;
    char *out = file, *want = stpcpy(expected, json ? "*id|b|c/" : "*column_1|column_2|column_3/");
    memset(pad, 'x', sizeof pad);
    for (int row = 0; row < 6000; row++) {
        int size = 1 + row % 299;
        out += json ? sprintf(out, "{\"id\":%d,\"b\":\"%.*s\"}\n", row, size, pad)
                    : sprintf(out, "%d,%.*s\n", row, size, pad);
        want += sprintf(want, "%d|%.*s|/", row, size, pad);
    }
    stpcpy(out, json ? "{\"c\":\"late\",\"id\":\"z\"}" : "z,,late");
    stpcpy(want, "z||late/~");
    check_example(&(struct example){
        text_from(file), {.key_column = json ? "id" : "1", .no_header = !json}, expected});
    ck_assert_uint_eq(captured.last_line, 6001);
}
END_TEST

START_TEST(columns_are_limited)
{
    static char file[MIB];
    char *out = stpcpy(file, "{\"id\":1");
    for (int i = 1; i < MAX_COLUMNS; i++)
        out += sprintf(out, ",\"c%d\":1", i);
    out = stpcpy(out, "}\n");
    ASSERT_OK(capture(text_from(file), (struct input_options){ID}));
    ck_assert_uint_eq(captured.columns, MAX_COLUMNS);
    stpcpy(out, "{\"more\":1}");
    check_example(&(struct example){text_from(file), {ID}, "!line 2...limit of 16384 columns"});
}
END_TEST

void add_json_tests(TCase *tests)
{
    tcase_add_loop_test(tests, json_is_read_or_explained, 0, COUNT_OF(examples));
    tcase_add_test(tests, nesting_is_limited);
    tcase_add_test(tests, jansson_accepts_the_same_objects);
    tcase_add_loop_test(tests, a_column_may_first_show_in_the_last_row, 0, 2);
    tcase_add_test(tests, columns_are_limited);
}
