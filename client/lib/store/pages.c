#include "client/lib/store/pages.h"

#include <sodium.h>

#include "client/lib/home/record.h"
#include "common/base/scope.h"

/* A page's address is its slot and its stamp, and a reference is an address and the page's hash. In
 * the image, a page is a level, an address, a length and the data. A root is the format, the top
 * level, and the references to its pages.
 *
 * In format 1, which is only read, a reference is a bare address. Its root is the top level, the
 * address of the one page there, and a hash of the whole image. Its size tells it from the other.
 */
enum {
    FORMAT = 2,
    ADDRESS_BYTES = 16,
    REFERENCE_BYTES = ADDRESS_BYTES + SHA256_BYTES,
    LENGTH_AT = 1 + ADDRESS_BYTES,
    HEADER_BYTES = LENGTH_AT + 4,
    OLD_ROOT_BYTES = 1 + ADDRESS_BYTES + 32,
    /* The root holds up to this many references. It takes two, because the smallest slots cannot
     * hold two references, so a level of two pages would never shrink to one. */
    TOP_PAGES = 2,
    /* A page is longer than a reference to it, so each level is shorter than the one below. */
    SHORTEST_CUT = 64,
    HASHED_BYTES = 64 /* before a place where a page may be cut */
};

struct root {
    bool old; /* of format 1 */
    unsigned level;
    struct reader references;
};

void pages_free(struct pages *pages)
{
    buffer_free(&pages->image);
}

bool pages_next(struct reader *image, struct page *page)
{
    const uint8_t *header = reader_take(image, HEADER_BYTES);
    if (!header)
        return false;
    *page = (struct page){header[0], load64(header + 1), load64(header + 9), NULL,
                          load32(header + LENGTH_AT)};
    page->data = reader_take(image, page->length);
    return page->data != NULL;
}

static status append_page(struct buffer *image, const struct page *page, struct error *error)
{
    uint8_t header[HEADER_BYTES] = {(uint8_t)page->level};
    store64(header + 1, page->slot);
    store64(header + 9, page->stamp);
    store32(header + LENGTH_AT, (uint32_t)page->length);
    TRY(buffer_append(image, header, sizeof header, error));
    return buffer_append(image, page->data, page->length, error);
}

status pages_content(const struct pages *pages, unsigned level, struct buffer *out,
                     struct error *error)
{
    struct page page;
    TRY(buffer_reserve(out, level == 0 ? pages->image.size : 0, error));
    for (struct reader image = pages_reader(pages); pages_next(&image, &page);)
        if (page.level == level)
            TRY(buffer_append(out, page.data, page.length, error));
    return OK;
}

status pages_slots(const struct pages *pages, struct spans *slots, struct error *error)
{
    struct page page;
    for (struct reader image = pages_reader(pages); pages_next(&image, &page);)
        TRY(spans_add(slots, (struct span){page.slot, 1, page.stamp}, error));
    spans_tidy(slots);
    return OK;
}

/* Appends the references to the pages of a level. */
static status list_references(const struct pages *pages, unsigned level, struct buffer *out,
                              struct error *error)
{
    struct page page;
    for (struct reader image = pages_reader(pages); pages_next(&image, &page);) {
        uint8_t reference[REFERENCE_BYTES];
        if (page.level != level)
            continue;
        store64(reference, page.slot);
        store64(reference + 8, page.stamp);
        sha256(reference + ADDRESS_BYTES, page.data, page.length);
        TRY(buffer_append(out, reference, sizeof reference, error));
    }
    return OK;
}

status pages_root(const struct pages *pages, struct buffer *root, struct error *error)
{
    uint8_t top = pages->image.data[0];
    TRY(buffer_append(root, (uint8_t[]){FORMAT, top}, 2, error));
    return list_references(pages, top, root, error);
}

static bool parse_root(struct root *root, const struct buffer *bytes)
{
    if (bytes->size == OLD_ROOT_BYTES)
        *root = (struct root){true, bytes->data[0], {bytes->data + 1, ADDRESS_BYTES, false}};
    else if (bytes->size > 2 && bytes->data[0] == FORMAT)
        *root = (struct root){false, bytes->data[1], {bytes->data + 2, bytes->size - 2, false}};
    else
        return false;
    return true;
}

static bool matches_old_root(const struct pages *pages, const uint8_t root[OLD_ROOT_BYTES])
{
    uint8_t hash[32];
    crypto_generichash(hash, sizeof hash, pages->image.data, pages->image.size, NULL, 0);
    return memcmp(root, pages->image.data, LENGTH_AT) == 0 &&
           memcmp(root + LENGTH_AT, hash, sizeof hash) == 0;
}

/* Whether the pages fill the image, and none lies above `top`. */
static bool is_well_formed(const struct pages *pages, unsigned top)
{
    struct page page;
    struct reader image = pages_reader(pages);
    while (image.size > 0)
        if (!pages_next(&image, &page) || page.level > top)
            return false;
    return pages->image.size > 0;
}

bool pages_match(const struct pages *pages, const struct buffer *root)
{
    struct root parsed;
    if (!parse_root(&parsed, root) || !is_well_formed(pages, parsed.level))
        return false;
    if (parsed.old)
        return matches_old_root(pages, root->data);

    struct error ignored;
    for (unsigned level = 0; level <= parsed.level; level++) {
        SCOPED(buffer_free) struct buffer found = {0};
        SCOPED(buffer_free) struct buffer named = {0};
        status result = level < parsed.level ? pages_content(pages, level + 1, &named, &ignored)
                                             : buffer_append(&named, parsed.references.data,
                                                             parsed.references.size, &ignored);
        if (result != OK || list_references(pages, level, &found, &ignored) != OK ||
            found.size == 0 || found.size != named.size ||
            memcmp(found.data, named.data, found.size) != 0)
            return false;
    }
    return true;
}

/* The next page ends, in the second half of a slot, where a hash of the last 64 bytes is least.
 * That place mostly survives changes before it, so the cuts soon fall back into step. */
static size_t choose_cut(const uint8_t *data, size_t size, size_t capacity)
{
    if (size <= capacity)
        return size;
    uint64_t hash = 0, least = UINT64_MAX;
    size_t cut = capacity, shortest = max64(capacity / 2, SHORTEST_CUT);
    for (size_t i = shortest - HASHED_BYTES; i < capacity; i++) {
        uint64_t mixed = (data[i] + 1ULL) * 0x9e3779b97f4a7c15;
        hash = (hash << 1) + (mixed ^ mixed >> 29);
        if (i >= shortest && hash <= least) {
            least = hash;
            cut = i + 1;
        }
    }
    return cut;
}

static int by_content(const void *a, const void *b)
{
    const struct page *left = a, *right = b;
    if (left->length != right->length)
        return left->length < right->length ? -1 : 1;
    return memcmp(left->data, right->data, left->length);
}

/* Appends the level's pages to `image`. */
static status build_level(struct buffer *image, unsigned level, const struct buffer *content,
                          const struct buffer *reusable, const struct page_writer *writer,
                          struct error *error)
{
    for (size_t at = 0; at < content->size;) {
        struct page page = {.level = level, .data = content->data + at};
        page.length = choose_cut(page.data, content->size - at, writer->capacity);
        const struct page *same =
            bsearch(&page, reusable->data, reusable->size / sizeof page, sizeof page, by_content);
        if (same) {
            page.slot = same->slot;
            page.stamp = same->stamp;
        } else {
            TRY(writer->write(writer->context, &page, error));
        }
        TRY(append_page(image, &page, error));
        at += page.length;
    }
    return OK;
}

static status prepend(struct pages *pages, const struct pages *front, struct error *error)
{
    if (front->image.size == 0)
        return OK;
    TRY(buffer_reserve(&pages->image, front->image.size, error));
    memmove(pages->image.data + front->image.size, pages->image.data, pages->image.size);
    memcpy(pages->image.data, front->image.data, front->image.size);
    pages->image.size += front->image.size;
    return OK;
}

status pages_build(struct pages *pages, const struct buffer *content, const struct pages *old,
                   const struct page_writer *writer, struct error *error)
{
    SCOPED(buffer_free) struct buffer reusable = {0};
    struct page page;
    TRY(buffer_reserve(&reusable, 0, error));
    for (struct reader image = pages_reader(old); pages_next(&image, &page);)
        if (page.slot < writer->keep_below)
            TRY(buffer_append(&reusable, &page, sizeof page, error));
    qsort(reusable.data, reusable.size / sizeof page, sizeof page, by_content);

    /* The levels above are small, and go in front of level 0 at the end. */
    SCOPED(pages_free) struct pages upper = {0};
    SCOPED(buffer_free) struct buffer references = {0};
    TRY(buffer_reserve(&pages->image, content->size + content->size / 64, error));
    TRY(build_level(&pages->image, 0, content, &reusable, writer, error));
    TRY(list_references(pages, 0, &references, error));
    for (unsigned level = 1; references.size > TOP_PAGES * REFERENCE_BYTES; level++) {
        SCOPED(pages_free) struct pages built = {0};
        TRY(build_level(&built.image, level, &references, &reusable, writer, error));
        references.size = 0;
        TRY(list_references(&built, level, &references, error));
        TRY(prepend(&upper, &built, error));
    }
    return prepend(pages, &upper, error);
}

static status mismatch(struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "the store's directory is not the one that the keyring names");
}

static status expect_level(struct expectation *expectation, struct reader references, size_t size,
                           struct error *error)
{
    for (const uint8_t *reference; (reference = reader_take(&references, size));) {
        struct span span = {load64(reference), 1, load64(reference + 8)};
        struct extent extent = {.position = span.first * expectation->capacity,
                                .length = expectation->capacity};
        if (span.first >= MAX_SLOTS || span.stamp == 0)
            return mismatch(error);
        TRY(spans_add(&expectation->slots, span, error));
        extent.pin = size == REFERENCE_BYTES ? PIN_SET : PIN_NONE;
        memcpy(extent.hash, reference + ADDRESS_BYTES, size - ADDRESS_BYTES);
        TRY(expectation_add(expectation, &extent, error));
    }
    return expectation_tidy(expectation, error);
}

status pages_load(struct pages *pages, const struct buffer *root, size_t capacity,
                  page_source *source, void *context, struct error *error)
{
    struct root parsed;
    SCOPED(buffer_free) struct buffer references = {0};
    if (!parse_root(&parsed, root))
        return mismatch(error);
    size_t size = parsed.old ? ADDRESS_BYTES : REFERENCE_BYTES;
    TRY(buffer_append(&references, parsed.references.data, parsed.references.size, error));

    for (unsigned level = parsed.level + 1; level-- > 0;) {
        SCOPED(expectation_free) struct expectation expectation = {.capacity = capacity};
        SCOPED(slot_buffer_free) struct slot_buffer kept = {0};
        struct reader list = {references.data, references.size, false};
        TRY(expect_level(&expectation, list, size, error));
        TRY(source(context, &expectation, slot_buffer_take, &kept, error));
        for (const uint8_t *reference; (reference = reader_take(&list, size));) {
            struct page page = {level, load64(reference), load64(reference + 8), NULL, 0};
            page.data = slot_buffer_find(&kept, page.slot, &page.length);
            TRY(page.data ? append_page(&pages->image, &page, error) : mismatch(error));
        }
        references.size = 0;
        if (level > 0)
            TRY(pages_content(pages, level, &references, error));
    }
    return pages_match(pages, root) ? OK : mismatch(error);
}
