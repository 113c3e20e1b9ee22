/* Whole texts. The decoder's own cases are in tests/unit/input/encodings.c. */
#include "common/text/whole_text.h"

#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "common/text/sniff.h"
#include "tests/unit/unit.h"

#define BYTES(literal) literal, sizeof(literal) - 1

/* A file, its text or NULL if that is refused, and its ASCII. */
static const struct {
    const char *file;
    size_t size;
    const char *text, *ascii;
} examples[] = {
    {BYTES(""), "", ""},
    {BYTES("a\r\nb\rc\n\r\nd\x1a"), "a\nb\nc\n\nd", "a\nb\nc\n\nd"},
    {BYTES("\xef\xbb\xbfé\u00a0\t\u200b\u2011"), "é\u00a0\t\u200b\u2011", "?  -"},
    {BYTES("\xe9\xa0x"), "é\u00a0x", "? x"},
    {BYTES("\xff\xfe#\0\x0a\x4ex\0\r\0\n\0"), "#上x\n", "#?x\n"},
    {BYTES("\0k\0e\0y\0\n"), "key\n", "key\n"},
    {BYTES("\0\0\xfe\xff\0\0\0k"), "k", "k"},
    {BYTES("# \xc8\xe2\xe0\xed é\nkey"), NULL, "# ???? ?\nkey"},
    {BYTES("\xff\xfek\0\0\xd8x\0y"), NULL, "k?x?"},
    {BYTES("the first key is here\nn\0e\0w\0\r\0\n\0\xd8"), NULL, "the first key is here\nnew\n?"},
};

START_TEST(texts_are_read_exactly_or_for_their_ascii)
{
    SCOPED(buffer_free) struct buffer text = {0};
    bool guessed = false;
    status result = text_read(&text, examples[_i].file, examples[_i].size, "f", &guessed, &err);
    if (examples[_i].text) {
        ASSERT_OK(result);
        ck_assert_str_eq((const char *)text.data, examples[_i].text);
        ck_assert_uint_eq(text.size, strlen(examples[_i].text));
        ck_assert_int_eq(guessed, examples[_i].file[0] == '\xe9');
    } else {
        /* The text may be a secret, and its reader has no --encoding. */
        ck_assert_int_eq(result, ERR_INVALID);
        ck_assert_msg(!strstr(err.message, "0x") && !strstr(err.message, "--"), "%s", err.message);
    }
    ASSERT_OK(text_read_ascii(&text, examples[_i].file, examples[_i].size, "f", &err));
    ck_assert_str_eq((const char *)text.data, examples[_i].ascii);
}
END_TEST

START_TEST(a_line_feed_is_seen_only_when_it_is_whole)
{
    static const struct {
        const char *bytes;
        size_t size;
    } lines[] = {{BYTES("a\rb\n")},
                 {BYTES("\xff\xfe\x0a\x4e\x0a\x01\n\0")},
                 {BYTES("\xfe\xff\x4e\x0a\0\n")},
                 {BYTES("p\0w\0\n\0")},
                 {BYTES("\xff\xfe\0\0\n\0\0\0")}};
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        for (size_t size = 0; size <= lines[i].size; size++)
            ck_assert_int_eq(sniff_line_feed((const uint8_t *)lines[i].bytes, size),
                             size == lines[i].size);
}
END_TEST

/* glibc converts by way of UTF-32, so the secret would lie in freed memory in that form. */
START_TEST(converting_leaves_no_copy_on_the_heap)
{
    static uint8_t file[2 + 2 * 600] = {0xff, 0xfe};
    static uint32_t wide[16];
    for (size_t i = 0; i < 600; i++)
        file[2 + 2 * i] = (uint8_t)(wide[i % 16] = 'a' + i % 16);
    const char *start = sbrk(0);
    struct buffer text = {0};
    bool guessed;
    /* Blocks that stay in use make the heap grow past `start`, and keep it from shrinking again. */
    void *blocks[64];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = malloc(16 * KIB);
        if (i == COUNT_OF(blocks) / 2)
            ASSERT_OK(text_read(&text, file, sizeof file, "f", &guessed, &err));
    }
    size_t grown = (size_t)((const char *)sbrk(0) - start);
    if (grown == 0)
        test_skip("this malloc has no heap to search");
    else
        ck_assert_ptr_null(memmem(start, grown, wide, sizeof wide));
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    buffer_free(&text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, texts_are_read_exactly_or_for_their_ascii, 0, COUNT_OF(examples));
    tcase_add_test(tests, a_line_feed_is_seen_only_when_it_is_whole);
    tcase_add_test(tests, converting_leaves_no_copy_on_the_heap);
}
