/* One line of JSON Lines, against Jansson's reading of it. */
#include <jansson.h>

#include "client/lib/table/input/json_members.h"
#include "client/lib/unicode/text.h"
#include "tests/fuzz/fuzz.h"

#define FLAGS (JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES)

static void check_value(const json_t *expected, ismr_text value)
{
    if (json_is_string(expected)) {
        REQUIRE(text_equal(value,
                           (ismr_text){json_string_value(expected), json_string_length(expected)}));
    } else if (json_is_null(expected)) {
        REQUIRE(value.size == 0);
    } else {
        json_t *parsed = json_loadb(value.data, value.size, FLAGS, NULL);
        REQUIRE(json_equal(parsed, expected));
        json_decref(parsed);
    }
}

/* Whether Jansson refused valid JSON, which is ours to take. */
static bool is_beyond_jansson(const json_error_t *fault)
{
    enum json_error_code code = json_error_code(fault);
    return code == json_error_numeric_overflow || code == json_error_null_byte_in_key ||
           code == json_error_duplicate_key;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    SCOPED(buffer_free) struct buffer copy = {0};
    SCOPED(members_free) struct members members = {0};
    MUST(buffer_append(&copy, data, size, &error));
    MUST(buffer_append(&copy, "", 1, &error));
    struct line line = {(char *)copy.data, strcspn((char *)copy.data, "\r\n"), 0};
    ismr_text trimmed = text_trim((ismr_text){line.data, line.size});
    if (!text_is_utf8((ismr_text){line.data, line.size}))
        return 0;

    json_error_t fault;
    json_t *expected = json_loadb(trimmed.data, trimmed.size, FLAGS, &fault);
    size_t count = 0;
    ismr_text name, value;
    status result = members_open(&members, &line, &error);
    while (result == OK && (result = members_next(&members, &name, &value, &error)) == OK &&
           name.data) {
        if (json_is_object(expected))
            check_value(json_object_getn(expected, name.data, name.size), value);
        count++;
    }
    if (result != OK)
        REQUIRE(!json_is_object(expected) || strstr(error.message, "nested deeper"));
    else if (expected)
        REQUIRE(json_is_object(expected) && json_object_size(expected) == count);
    else
        REQUIRE(is_beyond_jansson(&fault));
    json_decref(expected);
    return 0;
}
