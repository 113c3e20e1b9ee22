#include "client/lib/store/pages.h"

#include <sodium.h>

#include "common/base/bytes.h"
#include "tests/unit/unit.h"

enum {
    CAPACITY = 84,
    SLOTS = 8000
};

static struct {
    uint8_t data[CAPACITY];
    size_t length;
    uint64_t stamp;
} slots[SLOTS];
static uint64_t used;

static status write_page(void *context, struct page *page, struct error *error)
{
    (void)context, (void)error;
    ck_assert_uint_lt(used, SLOTS);
    ck_assert_uint_le(page->length, CAPACITY);
    page->slot = used++;
    page->stamp = slots[page->slot].stamp = 1 + randombytes_uniform(2);
    slots[page->slot].length = page->length;
    memcpy(slots[page->slot].data, page->data, page->length);
    return OK;
}

static status read_pages(void *context, struct expectation *expectation, slot_sink *sink,
                         void *sink_context, struct error *error)
{
    (void)context;
    const struct spans *wanted = &expectation->slots;
    for (size_t i = 0; i < spans_size(wanted); i++) {
        struct span span = spans_data(wanted)[i];
        for (uint64_t slot = span.first; slot < span.first + span.count; slot++) {
            ck_assert_uint_eq(slots[slot].stamp, span.stamp);
            TRY(sink(sink_context, slot, slots[slot].data, slots[slot].length, error));
        }
    }
    return OK;
}

static struct buffer random_content(size_t size)
{
    struct buffer content = {0};
    ASSERT_OK(buffer_resize(&content, size, &err));
    randombytes_buf(content.data, size);
    return content;
}

/* Builds over `*pages`, checks that loading gives the content back, and counts the slots written.
 */
static uint64_t rebuild(struct pages *pages, const struct buffer *content, uint64_t keep_below)
{
    struct page_writer writer = {CAPACITY, keep_below, write_page, NULL};
    struct pages old = *pages, loaded = {0};
    struct buffer root = {0}, got = {0};
    uint64_t before = used;
    *pages = (struct pages){0};
    ASSERT_OK(pages_build(pages, content, &old, &writer, &err));
    ASSERT_OK(pages_root(pages, &root, &err));
    ASSERT_OK(pages_load(&loaded, &root, CAPACITY, read_pages, NULL, &err));
    ASSERT_OK(pages_content(&loaded, 0, &got, &err));
    ck_assert_uint_eq(got.size, content->size);
    ck_assert_mem_eq(got.data, content->data, got.size);
    pages_free(&old);
    pages_free(&loaded);
    buffer_free(&root);
    buffer_free(&got);
    return used - before;
}

START_TEST(any_size_comes_back)
{
    static const size_t sizes[] = {1, 16, CAPACITY, CAPACITY + 1, 1000, 30000};
    struct pages pages = {0};
    struct buffer content = random_content(sizes[_i]);
    ck_assert_uint_ge(rebuild(&pages, &content, SLOTS), divide_up(content.size, CAPACITY));
    ck_assert_uint_eq(rebuild(&pages, &content, SLOTS), 0);
    ck_assert_uint_gt(rebuild(&pages, &content, 0), 0);
    memset(content.data, 0, content.size);
    rebuild(&pages, &content, SLOTS);
    pages_free(&pages);
    buffer_free(&content);
}
END_TEST

START_TEST(an_insertion_rewrites_few_pages)
{
    struct pages pages = {0};
    struct buffer content = random_content(100000);
    uint64_t all = rebuild(&pages, &content, SLOTS);
    memmove(content.data + 507, content.data + 500, content.size - 507);
    ck_assert_uint_lt(rebuild(&pages, &content, SLOTS), all / 10);
    pages_free(&pages);
    buffer_free(&content);
}
END_TEST

START_TEST(the_root_pins_the_content)
{
    struct pages pages = {0}, loaded = {0};
    struct buffer content = random_content(1000), root = {0};
    rebuild(&pages, &content, SLOTS);
    ASSERT_OK(pages_root(&pages, &root, &err));
    slots[0].data[3] ^= 1;
    ck_assert_int_eq(pages_load(&loaded, &root, CAPACITY, read_pages, NULL, &err), ERR_CORRUPT);
    pages_free(&pages);
    pages_free(&loaded);
    buffer_free(&content);
    buffer_free(&root);
}
END_TEST

START_TEST(a_cached_image_matches_only_if_every_byte_does)
{
    struct pages pages = {0};
    struct buffer content = random_content(600), root = {0};
    rebuild(&pages, &content, SLOTS);
    ASSERT_OK(pages_root(&pages, &root, &err));
    ck_assert(pages_match(&pages, &root));
    for (size_t i = 0; i < pages.image.size; i++) {
        pages.image.data[i] ^= 1;
        ck_assert_msg(!pages_match(&pages, &root), "byte %zu is not pinned", i);
        pages.image.data[i] ^= 1;
    }
    pages_free(&pages);
    buffer_free(&content);
    buffer_free(&root);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_size_comes_back, 0, 6);
    tcase_add_test(tests, an_insertion_rewrites_few_pages);
    tcase_add_test(tests, the_root_pins_the_content);
    tcase_add_test(tests, a_cached_image_matches_only_if_every_byte_does);
}
