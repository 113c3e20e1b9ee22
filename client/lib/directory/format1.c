#include "client/lib/directory/format1.h"

#include <sodium.h>

#include "client/lib/directory/entry_format.h"
#include "client/lib/home/record.h"
#include "common/base/scope.h"

/* A page's address is its slot and its stamp. In the image, a page is a level, an address, a length
 * and the data. The root is the top page's level and address, and a hash of the image. */
enum {
    ADDRESS_BYTES = 16,
    LENGTH_AT = 1 + ADDRESS_BYTES,
    HEADER_BYTES = LENGTH_AT + 4,
    HASH_BYTES = 32,
    ROOT_BYTES = LENGTH_AT + HASH_BYTES
};

bool format1_is_root(const struct buffer *root)
{
    return root->size == ROOT_BYTES;
}

bool format1_matches(const struct buffer *image, const struct buffer *root)
{
    uint8_t hash[HASH_BYTES];
    if (image->size < HEADER_BYTES)
        return false;
    crypto_generichash(hash, sizeof hash, image->data, image->size, NULL, 0);
    return memcmp(root->data, image->data, LENGTH_AT) == 0 &&
           memcmp(root->data + LENGTH_AT, hash, sizeof hash) == 0;
}

static status mismatch(struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "the store's directory is not the one that the keyring names");
}

/* The page at an address, with no pin. */
static bool page_extent(struct extent *extent, const uint8_t *address, size_t capacity)
{
    *extent = (struct extent){.position = load64(address) * capacity,
                              .length = capacity,
                              .stamp = load64(address + 8),
                              .is_page = true};
    return load64(address) < MAX_SLOTS && extent->stamp != 0;
}

/* Appends a level's pages to the image, and their data to `content`. */
static status download_level(struct buffer *image, uint8_t level, const struct buffer *addresses,
                             size_t capacity, struct slot_source source, struct buffer *content,
                             struct error *error)
{
    SCOPED(expectation_free) struct expectation expectation = {.capacity = capacity};
    for (size_t at = 0; at + ADDRESS_BYTES <= addresses->size; at += ADDRESS_BYTES) {
        struct extent extent;
        TRY(page_extent(&extent, addresses->data + at, capacity)
                ? expectation_add(&expectation, &extent, error)
                : mismatch(error));
    }
    TRY(expectation_tidy(&expectation, error));
    TRY(source.fetch(source.context, &expectation, error));
    for (size_t at = 0; at + ADDRESS_BYTES <= addresses->size; at += ADDRESS_BYTES) {
        uint8_t header[HEADER_BYTES] = {level};
        size_t length;
        const uint8_t *data = source.find(source.context, load64(addresses->data + at), &length);
        memcpy(header + 1, addresses->data + at, ADDRESS_BYTES);
        store32(header + LENGTH_AT, (uint32_t)length);
        TRY(buffer_append(image, header, sizeof header, error));
        TRY(buffer_append(image, data, length, error));
        TRY(buffer_append(content, data, length, error));
    }
    return OK;
}

status format1_download(struct buffer *image, const struct buffer *root, size_t capacity,
                        struct slot_source source, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(buffer_append(&content, root->data + 1, ADDRESS_BYTES, error));
    for (unsigned level = root->data[0] + 1U; level-- > 0;) {
        SCOPED(buffer_free) struct buffer addresses = content;
        content = (struct buffer){0};
        TRY(download_level(image, (uint8_t)level, &addresses, capacity, source, &content, error));
    }
    return format1_matches(image, root) ? OK : mismatch(error);
}

struct conversion {
    struct directory *directory;
    struct store_shape shape;
    struct reader in;
    struct spans stamps; /* of the slots that hold users' data */
    struct listing listing;
};

static void conversion_free(struct conversion *conversion)
{
    spans_free(&conversion->stamps);
    listing_free(&conversion->listing);
}

/* Notes where the pages lie, and appends the string that they hold. */
static status read_image(struct conversion *conversion, const struct buffer *image,
                         struct buffer *content, struct error *error)
{
    struct directory *directory = conversion->directory;
    size_t capacity = directory->tree.capacity;
    for (struct reader in = {image->data, image->size, false}; in.size > 0;) {
        const uint8_t *header = reader_take(&in, HEADER_BYTES);
        size_t length = header ? load32(header + LENGTH_AT) : 0;
        const uint8_t *data = reader_take(&in, length);
        struct extent extent;
        if (!header || !data || !page_extent(&extent, header + 1, capacity) ||
            load64(header + 1) >= conversion->shape.slots)
            return directory_malformed(error);
        extent.version = conversion->shape.version;
        extent.pin = PIN_SET;
        sha256(extent.hash, data, length);
        TRY(buffer_append(&directory->head, &extent, sizeof extent, error));
        TRY(spans_add(&directory->occupied, extent_slots(&extent, capacity), error));
        TRY(buffer_append(content, data, header[0] == 0 ? length : 0, error));
    }
    return OK;
}

/* Cuts bytes into extents as the present format wants them: each has one stamp, and is either whole
 * slots of one group or part of one slot. */
static status add_extents(struct conversion *conversion, struct run run, struct error *error)
{
    size_t capacity = conversion->directory->tree.capacity;
    uint64_t group_bytes = group_slots(capacity) * capacity;
    for (uint64_t at = run.position, end = at + run.length, until; at < end; at = until) {
        const struct span *span = spans_from(&conversion->stamps, at / capacity);
        if (!span || span->first > at / capacity)
            return directory_malformed(error);
        if (at % capacity != 0 || end - at <= capacity || conversion->shape.array_slots > 0)
            until = min64(end, at - at % capacity + capacity);
        else
            until = min64(min64(end - end % capacity, at - at % group_bytes + group_bytes),
                          (span->first + span->count) * capacity);
        struct extent extent = {.position = at,
                                .length = until - at,
                                .stamp = span->stamp,
                                .version = conversion->shape.version};
        TRY(directory_set_extent(conversion->directory, &extent, true, error));
    }
    return OK;
}

static status read_spans(struct conversion *conversion, uint64_t count, struct error *error)
{
    struct directory *directory = conversion->directory;
    uint64_t slots = conversion->shape.slots, capacity = directory->tree.capacity;
    for (; count > 0; count--) {
        struct span span;
        span.first = reader_varint(&conversion->in);
        span.count = reader_varint(&conversion->in);
        span.stamp = reader_varint(&conversion->in);
        if (span.first < spans_end(&conversion->stamps) || span.first > slots || span.count == 0 ||
            span.count > slots - span.first || span.stamp == 0)
            return directory_malformed(error);
        TRY(spans_add(&conversion->stamps, span, error));
        TRY(spans_add(&directory->occupied, (struct span){span.first, span.count, 1}, error));
        if (conversion->shape.array_slots > 0)
            TRY(add_extents(conversion, (struct run){span.first * capacity, span.count * capacity},
                            error));
    }
    return OK;
}

/* Reads a text into `text`, after its first `kept` bytes. */
static bool take_text(struct reader *in, char text[MAX_FILE_NAME_BYTES + 1], size_t kept)
{
    uint64_t length = reader_varint(in);
    const uint8_t *bytes = length <= MAX_FILE_NAME_BYTES - kept ? reader_take(in, length) : NULL;
    if (!bytes || length == 0 || memchr(bytes, 0, length))
        return false;
    memcpy(text + kept, bytes, length);
    text[kept + length] = '\0';
    return true;
}

static status read_runs(struct conversion *conversion, struct entry *entry, struct error *error)
{
    uint64_t end = 0, limit = spans_end(&conversion->stamps) * conversion->directory->tree.capacity;
    for (uint64_t left = reader_varint(&conversion->in); left > 0; left--) {
        struct run run;
        run.position = reader_varint(&conversion->in);
        run.length = reader_varint(&conversion->in);
        if (run.position < end || run.position > limit || run.length == 0 ||
            run.length > limit - run.position)
            return directory_malformed(error);
        end = run.position + run.length;
        TRY(listing_add_run(&conversion->listing, entry, run, error));
        TRY(add_extents(conversion, run, error));
    }
    return OK;
}

/* `name` holds the previous entry's name, and receives this one's. */
static status read_entry(struct conversion *conversion, char *name, struct error *error)
{
    struct reader *in = &conversion->in;
    struct listing *listing = &conversion->listing;
    char target[MAX_FILE_NAME_BYTES + 1];
    struct entry entry = {.name = name};
    uint64_t shared = reader_varint(in);
    if (shared > strlen(name) || !take_text(in, name, shared) || !name_is_valid(name) ||
        !entry_take_fields(&entry, in) || (entry.type == ENTRY_LINK && !take_text(in, target, 0)))
        return directory_malformed(error);
    entry.target = entry.type == ENTRY_LINK ? target : NULL;
    TRY(entry_append(listing, &entry, error));
    struct entry *added = listing_last(listing);
    if (entry.type == ENTRY_FILE)
        TRY(read_runs(conversion, added, error));
    return directory_set_entry(conversion->directory, listing, added, true, error);
}

/* Makes the gathered items one top page, which exists only in memory. */
static status plant(struct directory *directory, struct error *error)
{
    SCOPED(items_free) struct items top = {0};
    unsigned level;
    TRY(tree_plant(&directory->tree, 0, (struct slice){0}, error));
    TRY(tree_rewrite(&directory->tree, &directory->updates, NULL, &top, &level, error));
    updates_free(&directory->updates);
    tree_free(&directory->tree);
    return tree_plant(&directory->tree, level, slice_of(&top.bytes), error);
}

status format1_open(struct directory *directory, const struct buffer *image,
                    struct store_shape shape, struct error *error)
{
    SCOPED(buffer_free) struct buffer content = {0};
    SCOPED(conversion_free) struct conversion conversion = {.directory = directory, .shape = shape};
    struct reader *in = &conversion.in;
    TRY(read_image(&conversion, image, &content, error));
    *in = (struct reader){content.data, content.size, false};
    uint64_t format = reader_varint(in), spans = reader_varint(in), entries = reader_varint(in);
    if (format != 1)
        return directory_malformed(error);
    TRY(read_spans(&conversion, spans, error));
    for (char name[MAX_FILE_NAME_BYTES + 1] = ""; entries > 0; entries--)
        TRY(read_entry(&conversion, name, error));
    if (in->failed || in->size > 0)
        return directory_malformed(error);

    TRY(spans_add(&directory->occupied, (struct span){0, shape.array_slots, 1}, error));
    spans_tidy(&directory->occupied);
    directory->is_old = true;
    directory->rewritten = shape.version;
    return plant(directory, error);
}
