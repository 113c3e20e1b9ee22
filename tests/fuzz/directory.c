/* A store's directory, and the pages that hold it, as if they had passed authentication. */
#include "client/lib/store/directory_format.h"

#include "client/lib/store/pages.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

static void check_names(const struct directory *directory)
{
    const struct entry *entries = directory_entries(directory);
    for (size_t i = 0; i < directory_size(directory); i++) {
        /* No name leads out of the tree that it is written into. */
        struct error error;
        SCOPED(buffer_free) struct buffer path = {0};
        MUST(buffer_append(&path, "/", 1, &error));
        MUST(buffer_append(&path, entries[i].name, strlen(entries[i].name), &error));
        MUST(buffer_append(&path, "/", 2, &error));
        REQUIRE(!strstr((char *)path.data, "/../") && !strstr((char *)path.data, "//"));
        struct range range = directory_find(directory, entries[i].name);
        REQUIRE(range.first == i && (range.end == i + 1 || entries[i].type == ENTRY_DIRECTORY));
    }
}

static void try_directory(const uint8_t *data, size_t size)
{
    struct error error;
    SCOPED(directory_free) struct directory first = {.capacity = PAGE_CAPACITY};
    SCOPED(directory_free) struct directory second = {.capacity = PAGE_CAPACITY};
    SCOPED(buffer_free) struct buffer saved = {0};
    SCOPED(buffer_free) struct buffer again = {0};
    if (directory_decode(&first, data, size, DIRECTORY_SLOTS, &error) != OK)
        return;
    check_names(&first);
    if (directory_size(&first) > 1)
        directory_remove(&first, directory_find(&first, directory_entries(&first)[1].name));
    MUST(directory_encode(&first, &saved, &error));
    MUST(directory_decode(&second, saved.data, saved.size, DIRECTORY_SLOTS, &error));
    MUST(directory_encode(&second, &again, &error));
    REQUIRE(saved.size == again.size && memcmp(saved.data, again.data, saved.size) == 0);
}

/* The cached copy. */
static void try_image(const struct piece *piece)
{
    struct error error;
    SCOPED(pages_free) struct pages pages = {0};
    SCOPED(buffer_free) struct buffer content = {0};
    MUST(buffer_append(&pages.image, piece->data, piece->size, &error));
    REQUIRE(!pages_match(&pages, &(struct buffer){.data = (uint8_t[49]){0}, .size = 49}));
    MUST(pages_content(&pages, 0, &content, &error));
    try_directory(content.data, content.size);
}

/* Each slot asked for holds the next piece. */
static status from_input(void *context, struct expectation *expectation, slot_sink *sink,
                         void *sink_context, struct error *error)
{
    const struct spans *slots = &expectation->slots;
    struct piece piece;
    for (size_t i = 0; i < spans_size(slots); i++)
        for (uint64_t n = 0; n < spans_data(slots)[i].count; n++) {
            if (!piece_next(context, &piece))
                return FAIL(error, ERR_CORRUPT, "no such slot");
            TRY(sink(sink_context, spans_data(slots)[i].first + n, piece.data, piece.size, error));
        }
    return OK;
}

static void try_pages(const struct piece *root, struct reader *input)
{
    struct error error;
    SCOPED(pages_free) struct pages pages = {0};
    struct buffer borrowed = {.data = (uint8_t *)root->data, .size = root->size};
    ignore(pages_load(&pages, &borrowed, PAGE_CAPACITY, from_input, input, &error));
}

static status number_page(void *context, struct page *page, struct error *error)
{
    (void)error;
    REQUIRE(page->length <= PAGE_CAPACITY);
    page->slot = (*(uint64_t *)context)++;
    page->stamp = 1;
    return OK;
}

/* Each piece is the next content of the same pages. */
static void try_contents(struct piece piece, struct reader *input)
{
    struct error error;
    uint64_t next_slot = 0;
    struct page_writer writer = {PAGE_CAPACITY, UINT64_MAX, number_page, &next_slot};
    SCOPED(pages_free) struct pages old = {0};
    while (piece.size > 0) {
        struct pages pages = {0};
        SCOPED(buffer_free) struct buffer kept = {0};
        struct buffer content = {.data = (uint8_t *)piece.data, .size = piece.size};
        MUST(pages_build(&pages, &content, &old, &writer, &error));
        MUST(pages_content(&pages, 0, &kept, &error));
        REQUIRE(kept.size == piece.size && memcmp(kept.data, piece.data, kept.size) == 0);
        pages_free(&old);
        old = pages;
        if (!piece_next(input, &piece))
            break;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct piece piece;
    struct reader input = {data, size, false};
    if (!piece_next(&input, &piece))
        return 0;
    switch (piece.control % DIRECTORY_PARSERS) {
    case AS_DIRECTORY:
        try_directory(piece.data, piece.size);
        break;
    case AS_IMAGE:
        try_image(&piece);
        break;
    case AS_PAGES:
        try_pages(&piece, &input);
        break;
    default:
        try_contents(piece, &input);
    }
    return 0;
}
