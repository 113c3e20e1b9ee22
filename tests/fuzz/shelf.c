#include "tests/fuzz/shelf.h"

#include "client/lib/directory/extent_format.h"
#include "client/lib/directory/head.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

static struct buffer *pages_of(const struct shelf *shelf)
{
    return (struct buffer *)shelf->pages.data;
}

static size_t slot_count(const struct shelf *shelf)
{
    return shelf->pages.size / sizeof(struct buffer);
}

void shelf_free(struct shelf *shelf)
{
    for (size_t slot = 0; slot < slot_count(shelf); slot++)
        buffer_free(&pages_of(shelf)[slot]);
    buffer_free(&shelf->pages);
    spans_free(&shelf->written);
}

void shelf_put(struct shelf *shelf, uint64_t slot, struct slice page)
{
    struct error error;
    if (slot >= slot_count(shelf))
        MUST(buffer_resize(&shelf->pages, (slot + 1) * sizeof(struct buffer), &error));
    pages_of(shelf)[slot].size = 0;
    MUST(buffer_append(&pages_of(shelf)[slot], page.data, page.size, &error));
}

const struct buffer *shelf_find(const struct shelf *shelf, uint64_t slot)
{
    return slot < slot_count(shelf) && pages_of(shelf)[slot].size > 0 ? &pages_of(shelf)[slot]
                                                                      : NULL;
}

/* The directory must have checked a reference before it hands it on. */
static uint64_t first_slot(struct slice reference)
{
    struct reader in = {reference.data, reference.size, false};
    struct extent first, next;
    REQUIRE(reference_next(&in, PAGE_CAPACITY, &first));
    while (in.size > 0)
        REQUIRE(reference_next(&in, PAGE_CAPACITY, &next));
    return extent_first_slot(&first, PAGE_CAPACITY);
}

static status load(void *shelf, const struct slice *references, size_t count,
                   struct buffer *contents, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        const struct buffer *page = shelf_find(shelf, first_slot(references[i]));
        if (!page)
            return FAIL(error, ERR_CORRUPT, "no page starts in that slot");
        TRY(buffer_append(&contents[i], page->data, page->size, error));
    }
    return OK;
}

struct directory shelf_directory(struct shelf *shelf)
{
    return (struct directory){.tree = {PAGE_CAPACITY, load, shelf, NULL}};
}

status shelf_write(void *context, struct slice page, struct buffer *reference, struct error *error)
{
    struct shelf *shelf = context;
    uint64_t group_bytes = group_slots(PAGE_CAPACITY) * PAGE_CAPACITY;
    struct extent extent = {shelf->end * PAGE_CAPACITY, .stamp = 1, .version = 2, .pin = PIN_SET};
    REQUIRE(page.size > 0);
    shelf_put(shelf, shelf->end, page);
    for (size_t left = page.size; left > 0; left -= extent.length) {
        extent.position += extent.length;
        extent.length = min64(left, group_bytes - extent.position % group_bytes);
        TRY(reference_add(reference, &extent, error));
        TRY(spans_add(&shelf->written, extent_slots(&extent, PAGE_CAPACITY), error));
    }
    shelf->end = spans_end(&shelf->written);
    return OK;
}

static status release(void *shelf, struct slice reference, struct error *error)
{
    (void)error;
    /* A directory of format 1 gives up slots that no page of the shelf need start in. */
    if (reference.size > 0 && !((struct shelf *)shelf)->saving->is_old)
        REQUIRE(shelf_find(shelf, first_slot(reference)));
    return OK;
}

static status settle(void *context, struct error *error)
{
    struct shelf *shelf = context;
    return spans_unite(&shelf->saving->occupied, &shelf->written, error);
}

status shelf_save(struct shelf *shelf, struct directory *directory, struct buffer *root,
                  struct error *error)
{
    shelf->saving = directory;
    return head_save(directory, &(struct page_writer){shelf_write, release, settle, shelf}, root,
                     error);
}
