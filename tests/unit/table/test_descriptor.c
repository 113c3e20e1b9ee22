#include <stdio.h>

#include <sodium.h>

#include "client/lib/table/format/descriptor.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

static struct descriptor original, decoded;
static char line[4096];

static void make(unsigned servers, bool symmetric)
{
    original = (struct descriptor){.symmetric = symmetric, .collude = servers - 1};
    randombytes_buf(original.id, ID_BYTES);
    randombytes_buf(original.signing_key, KEY_BYTES);
    randombytes_buf(original.voprf_public_key, symmetric ? VOPRF_ELEMENT_BYTES : 0);
    for (unsigned i = 0; i < servers; i++) {
        struct identity identity;
        char key[KEY_TEXT_BYTES], url[URL_TEXT_BYTES];
        identity_generate(&identity);
        key_format(key, identity.key);
        snprintf(url, sizeof url, "ismr://%s@%s:7470", key, i % 2 ? "[::1]" : "a.example");
        ASSERT_OK(server_append(original.servers, &original.server_count, url, &err));
    }
    SCOPED(buffer_free) struct buffer text = {0};
    ASSERT_OK(descriptor_encode(&original, &text, &err));
    snprintf(line, sizeof line, "%s", (const char *)text.data);
}

static status decode(const char *text, size_t size)
{
    return descriptor_decode(&decoded, (const uint8_t *)text, size, &err);
}

static void require_same(const char *text, size_t size)
{
    SCOPED(buffer_free) struct buffer again = {0};
    ASSERT_OK(decode(text, size));
    ck_assert_mem_eq(decoded.signing_key, original.signing_key, KEY_BYTES);
    ASSERT_OK(descriptor_encode(&decoded, &again, &err));
    ck_assert_str_eq((const char *)again.data, line);
}

START_TEST(survives_editors_and_mail)
{
    make(_i ? MAX_SERVERS : 1, _i);
    require_same(line, strlen(line));
    char text[2 * sizeof line] = "\xef\xbb\xbf  ";
    size_t size = strlen(text);
    for (size_t at = 0; at < strlen(line); at += 72)
        size += (size_t)snprintf(text + size, sizeof text - size, "%.72s\r\n\t", line + at);
    require_same(text, size);

    char wide[2 * sizeof line] = "\xff\xfe";
    for (size_t i = 0; line[i]; i++)
        wide[2 + 2 * i] = line[i];
    require_same(wide, 2 + 2 * strlen(line));
}
END_TEST

START_TEST(is_found_in_a_mail)
{
    static const char *const forms[][3] = {
        {"On Monday, Zo\xeb wrote:\n> Take ismr-table-2026.txt:\n> ", "\n> ", "\n> -- \n> Zo\xeb"},
        {"> >\u00a0", "\u00a0\r\n> >\u00a0", "\r\n\r\nThanks, and regards"},
        {"\u201c", "\u00ad\u200b", "\u201d, as promised"},
        {"| ", "<mailto:a@b.example>\r| ", ""},
    };
    make(3, _i);
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        for (int width = 7; width < 80; width += 12) {
            char text[2 * sizeof line], *end = stpcpy(text, forms[i][0]);
            for (size_t at = 0; at < strlen(line); at += (size_t)width)
                end += sprintf(end, "%s%.*s", at ? forms[i][1] : "", width, line + at);
            require_same(text, (size_t)(stpcpy(end, forms[i][2]) - text));
        }

    char text[3 * sizeof line], *end = stpcpy(text, "Subject: list\n\n=C2=A0");
    for (size_t at = 0; line[at]; at++)
        end +=
            sprintf(end, "%c%s%s", line[at], line[at] == '=' ? "3D" : "", at % 70 ? "" : "=\r\n");
    require_same(text, strlen(text));
}
END_TEST

START_TEST(a_second_one_must_be_the_same)
{
    char text[3 * sizeof line];
    make(2, false);
    char *second = text + sprintf(text, "%s\n\n> ", line);
    require_same(text, (size_t)(stpcpy(second, line) - text));
    ck_assert_int_eq(decode(text, strlen(text) - 1), ERR_INVALID);
    make(2, false);
    ck_assert_int_eq(decode(text, (size_t)(stpcpy(second, line) - text)), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "two descriptors"));
    sprintf(text, "%s,server=%s", line, original.servers[0].text);
    ck_assert_int_eq(decode(text, strlen(text)), ERR_INVALID);
}
END_TEST

START_TEST(any_truncation_or_slip_in_the_keys_is_refused)
{
    make(3, _i);
    for (size_t size = 0; size < strlen(line); size++)
        ck_assert_int_eq(decode(line, size), ERR_INVALID);
    for (char *at = strstr(line, "keys="); *at; at++) {
        char was = *at;
        *at = was == 'A' ? 'Q' : 'A';
        ck_assert_int_eq(decode(line, strlen(line)), ERR_INVALID);
        *at = was;
    }
}
END_TEST

static void require_refusal(const char *reason)
{
    SCOPED(buffer_free) struct buffer text = {0};
    ASSERT_OK(descriptor_encode(&original, &text, &err));
    ck_assert_int_eq(decode((const char *)text.data, text.size), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, reason));
}

START_TEST(unsafe_or_newer_ones_are_refused)
{
    make(2, false);
    original.collude = 2;
    require_refusal("too few");
    original.collude = 1;
    original.servers[1] = original.servers[0];
    require_refusal("twice");
    original.servers[1].text[70] = '\033';
    require_refusal("bad URL");
    ck_assert_ptr_null(strchr(err.message, '\033'));
    line[strlen(DESCRIPTOR_PREFIX)] = '2';
    ck_assert_int_eq(decode(line, strlen(line)), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "upgrade"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, survives_editors_and_mail, 0, 2);
    tcase_add_loop_test(tests, is_found_in_a_mail, 0, 2);
    tcase_add_test(tests, a_second_one_must_be_the_same);
    tcase_add_loop_test(tests, any_truncation_or_slip_in_the_keys_is_refused, 0, 2);
    tcase_add_test(tests, unsafe_or_newer_ones_are_refused);
}
