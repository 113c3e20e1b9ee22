/* Bytes, as the headers and as each document that a bucket sends, and as a daemon's --storage. */
#include "daemon/storage/bucket/address.h"
#include "daemon/storage/bucket/replies.h"
#include "tests/fuzz/fuzz.h"

#define FOLDER "p/"

static struct error error;

static void check_head(const struct buffer *text)
{
    struct reply_head head = {0};
    for (size_t at = 0, size; at < text->size; at += size) {
        const uint8_t *line = text->data + at, *end = memchr(line, '\n', text->size - at);
        size = end ? (size_t)(end - line) + 1 : text->size - at;
        reply_take_header(&head, (const char *)line, size);
        REQUIRE(head.status < 1000);
        REQUIRE(!head.has_range || (head.start < head.end && head.end <= head.total));
    }
}

/* A code goes into the log. */
static void check_code(const char code[CODE_BYTES])
{
    REQUIRE(strnlen(code, CODE_BYTES) < CODE_BYTES);
    for (; *code; code++)
        REQUIRE(*code > ' ' && *code < 0x7f);
}

static bool check_page(const struct buffer *text)
{
    SCOPED(page_free) struct page page = {0};
    status result = reply_page(text, FOLDER, &page, &error);
    REQUIRE(result == OK || (result == ERR_UNAVAILABLE && page.items.size == 0 && !*page.next));
    REQUIRE(strnlen(page.next, TOKEN_BYTES) < TOKEN_BYTES);
    const struct listed *items = (struct listed *)page.items.data;
    for (size_t i = 0; i < page.items.size / sizeof *items; i++)
        REQUIRE(*items[i].word && !strchr(items[i].word, '/'));
    return result == OK;
}

/* No document passes for two kinds. */
static void check_documents(const struct buffer *text)
{
    char code[CODE_BYTES], left[CODE_BYTES];
    reply_error_code(text, code);
    bool is_deletion = reply_deletion(text, left, &error) == OK;
    check_code(code);
    check_code(left);
    REQUIRE((*code != '\0') + is_deletion + check_page(text) + reply_is_versioned(text) <= 1);
}

/* DIR/storage keeps the URL, which must then lead to the same keys. */
static void check_address(const char *url)
{
    struct address address, again;
    if (address_parse(&address, url, &error) != OK)
        return;
    MUST(address_parse(&again, address.url, &error));
    REQUIRE(strcmp(again.bucket, address.bucket) == 0 && strcmp(again.prefix, address.prefix) == 0);
    REQUIRE(!strstr(address.url + strlen("s3://"), "//") && !strstr(address.url, "/../") &&
            !strchr(address.url, '\n'));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer text = {.data = (uint8_t *)data, .size = size};
    check_head(&text);
    check_documents(&text);
    SCOPED(buffer_free) struct buffer url = {0};
    MUST(buffer_append(&url, data, size, &error));
    MUST(buffer_append(&url, "", 1, &error));
    check_address((char *)url.data);
    return 0;
}
