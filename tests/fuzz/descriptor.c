/* All that a hostile publisher controls: the descriptor, the manifest and the rows. */
#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/reader/matches.h"
#include "client/lib/unicode/text.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

static void try_descriptor(const struct piece *piece)
{
    struct error error;
    struct descriptor first, second;
    SCOPED(buffer_free) struct buffer text = {0};
    if (descriptor_decode(&first, piece->data, piece->size, &error) != OK)
        return;
    MUST(descriptor_encode(&first, &text, &error));
    MUST(descriptor_decode(&second, text.data, text.size, &error));
    REQUIRE(memcmp(first.id, second.id, ID_BYTES) == 0 && first.collude == second.collude &&
            first.server_count == second.server_count && first.collude < first.server_count);
    for (unsigned i = 0; i < first.server_count; i++)
        REQUIRE(strcmp(first.servers[i].text, second.servers[i].text) == 0);
}

static int check_match(void *context, const ismr_match *match)
{
    (void)context;
    for (size_t i = 0; i < match->row_count * match->column_count; i++)
        REQUIRE(text_is_utf8(match->values[i]) &&
                match->values[i].data[match->values[i].size] == 0);
    return 0;
}

static status touch_entry(void *context, const uint8_t *body, size_t size, struct error *error)
{
    (void)context;
    SCOPED(buffer_free) struct buffer copy = {0};
    return buffer_append(&copy, body, size, error);
}

/* Looks up the key "b" in a window that starts with these rows. */
static void try_rows(const struct manifest *manifest, const struct piece *rows)
{
    struct error error;
    const Ismr__Manifest *fields = manifest->fields;
    REQUIRE(manifest_locate(manifest, UINT32_MAX) + (uint64_t)fields->window <= fields->rows);
    REQUIRE(manifest->slots >= fields->rows && manifest->fetched >= fields->window);
    REQUIRE(slot_edition(manifest, manifest->slots - 1).salt.len == SALT_BYTES &&
            manifest_latest_edition(manifest).salt.len == SALT_BYTES);
    size_t size = fields->window * manifest->row_bytes;
    if (size > MIB)
        return;
    SCOPED(free_pointer) uint8_t *window = calloc(size, 1);
    SCOPED(matches_free) struct matches matches = {0};
    REQUIRE(window);
    memcpy(window, rows->data, min64(size, rows->size));
    SCOPED(buffer_free) struct buffer pending = {0};
    for (size_t at = 0; at < size; at += manifest->row_bytes)
        MUST(
            rows_parse_next(&pending, window + at, manifest->row_bytes, touch_entry, NULL, &error));
    struct buffer key = {.data = (uint8_t[]){'b'}, .size = 1};
    if (matches_add(&matches, manifest, (ismr_text){"b", 1}, &key, &(struct key_secret){0}, window,
                    &error) == OK)
        MUST(matches_report(&matches, manifest, (const char *[]){"b"}, check_match, NULL, &error));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint8_t zeros[KEY_BYTES];
    struct error error;
    struct piece piece, rows = {.data = data};
    struct reader input = {data, size, false};
    SCOPED(manifest_free) struct manifest manifest = {0};
    if (!piece_next(&input, &piece))
        return 0;
    piece_next(&input, &rows);
    switch (piece.control % DESCRIPTOR_PARSERS) {
    case AS_DESCRIPTOR:
        try_descriptor(&piece);
        break;
    case AS_MANIFEST:
        if (manifest_decode(&manifest, piece.data, piece.size, &error) == OK)
            try_rows(&manifest, &rows);
        break;
    default:
        REQUIRE(manifest_open(&manifest, piece.data, piece.size, zeros, zeros, &error) != OK);
    }
    return 0;
}
