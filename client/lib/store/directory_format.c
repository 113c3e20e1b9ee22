/* The stored form of a directory (docs/formats.md). Each item depends only on itself and its
 * neighbour, so a small change to a large directory alters few of its pages. */
#include "client/lib/store/directory_format.h"

#include "common/base/bytes.h"
#include "common/base/scope.h"

enum {
    UNPINNED_FORMAT = 1, /* only read */
    FORMAT = 2
};

static status put_numbers(struct buffer *out, const uint64_t *numbers, size_t count,
                          struct error *error)
{
    for (size_t i = 0; i < count; i++)
        TRY(buffer_append_varint(out, numbers[i], error));
    return OK;
}

static status put_text(struct buffer *out, const char *text, struct error *error)
{
    TRY(buffer_append_varint(out, strlen(text), error));
    return buffer_append(out, text, strlen(text), error);
}

/* A lost extent takes as many bytes as a pinned one, so that daemons cannot tell from the size of
 * the directory how much a repair gave up. */
static status put_pin(struct buffer *out, const struct extent *extent, struct error *error)
{
    TRY(buffer_append_varint(out, extent->pin, error));
    return buffer_append(out, extent->hash, extent->pin == PIN_NONE ? 0 : SHA256_BYTES, error);
}

static status encode_entry(const struct directory *directory, const struct entry *entry,
                           const char *previous, struct buffer *out, struct error *error)
{
    size_t shared = 0;
    while (previous[shared] && previous[shared] == entry->name[shared])
        shared++;
    TRY(buffer_append_varint(out, shared, error));
    TRY(put_text(out, entry->name + shared, error));
    uint64_t fields[] = {entry->type, entry->mode, (uint64_t)entry->seconds, entry->nanoseconds,
                         entry->epoch};
    TRY(put_numbers(out, fields, COUNT_OF(fields), error));

    if (entry->type == ENTRY_LINK)
        return put_text(out, entry->target, error);
    if (entry->type == ENTRY_FILE)
        TRY(buffer_append_varint(out, entry->extent_count, error));
    for (size_t i = 0; i < entry->extent_count; i++) {
        const struct extent *extent = &entry_extents(directory, entry)[i];
        TRY(put_numbers(out, (uint64_t[]){extent->position, extent->length}, 2, error));
        TRY(put_pin(out, extent, error));
    }
    return OK;
}

status directory_encode(const struct directory *directory, struct buffer *out, struct error *error)
{
    uint64_t header[] = {FORMAT, spans_size(&directory->stamps), directory_size(directory),
                         directory_array_size(directory), directory->empty_stamp};
    TRY(put_numbers(out, header, COUNT_OF(header), error));
    for (size_t i = 0; i < spans_size(&directory->stamps); i++) {
        struct span span = spans_data(&directory->stamps)[i];
        TRY(put_numbers(out, (uint64_t[]){span.first, span.count, span.stamp}, 3, error));
    }
    for (size_t i = 0; i < directory_array_size(directory); i++) {
        const struct extent *extent = &directory_array(directory)[i];
        TRY(buffer_append_varint(out, extent_first_slot(extent, directory->capacity), error));
        TRY(put_pin(out, extent, error));
    }
    const struct entry *entries = directory_entries(directory);
    for (size_t i = 0; i < directory_size(directory); i++)
        TRY(encode_entry(directory, &entries[i], i > 0 ? entries[i - 1].name : "", out, error));
    return OK;
}

static status malformed(struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "the store's directory is malformed");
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

static bool take_pin(struct reader *in, struct extent *extent)
{
    uint64_t pin = reader_varint(in);
    const uint8_t *hash = pin != PIN_NONE ? reader_take(in, SHA256_BYTES) : NULL;
    if (hash)
        memcpy(extent->hash, hash, SHA256_BYTES);
    extent->pin = (enum pin)pin;
    return pin <= PIN_LOST && !in->failed;
}

static bool lies_in_one_group(const struct extent *extent, size_t capacity)
{
    size_t group = group_slots(capacity);
    return extent_first_slot(extent, capacity) / group ==
           (extent_end_slot(extent, capacity) - 1) / group;
}

static status decode_array(struct directory *directory, struct reader *in, uint64_t count,
                           struct error *error)
{
    for (uint64_t next = 0; count > 0; count--) {
        uint64_t slot = reader_varint(in);
        struct extent extent = {.position = slot * directory->capacity,
                                .length = directory->capacity};
        if (slot < next || !spans_stamp(&directory->stamps, slot) || !take_pin(in, &extent))
            return malformed(error);
        TRY(directory_set_slot(directory, &extent, error));
        next = slot + 1;
    }
    return OK;
}

static status decode_extents(struct directory *directory, struct reader *in, uint64_t format,
                             struct error *error)
{
    struct entry *entry = &directory_entries(directory)[directory_size(directory) - 1];
    uint64_t end = 0, limit = spans_end(&directory->stamps) * directory->capacity;
    for (uint64_t left = reader_varint(in); left > 0; left--) {
        struct extent extent = {0};
        extent.position = reader_varint(in);
        extent.length = reader_varint(in);
        if (extent.position < end || extent.position > limit || extent.length == 0 ||
            extent.length > limit - extent.position)
            return malformed(error);
        end = extent.position + extent.length;
        if (format == UNPINNED_FORMAT)
            TRY(directory_extend(directory, entry, extent.position, extent.length, error));
        else if (lies_in_one_group(&extent, directory->capacity) && take_pin(in, &extent))
            TRY(directory_add_extent(directory, entry, &extent, error));
        else
            return malformed(error);
    }
    return OK;
}

/* `name` holds the previous entry's name, and receives this one's. */
static status decode_entry(struct directory *directory, struct reader *in, uint64_t format,
                           char *name, struct error *error)
{
    char target[MAX_FILE_NAME_BYTES + 1];
    uint64_t shared = reader_varint(in);
    if (shared > strlen(name) || !take_text(in, name, shared) || !name_is_valid(name))
        return malformed(error);
    uint64_t type = reader_varint(in), mode = reader_varint(in), seconds = reader_varint(in);
    uint64_t nanoseconds = reader_varint(in), epoch = reader_varint(in);
    if (type > ENTRY_LINK || mode > 07777 || nanoseconds > 999999999 ||
        (type == ENTRY_LINK && !take_text(in, target, 0)))
        return malformed(error);

    size_t count = directory_size(directory);
    const struct entry *previous = count > 0 ? &directory_entries(directory)[count - 1] : NULL;
    if (previous && (name_compare(previous->name, name) >= 0 ||
                     (previous->type != ENTRY_DIRECTORY && name_is_within(name, previous->name))))
        return malformed(error);

    struct entry entry = {.name = name,
                          .target = type == ENTRY_LINK ? target : NULL,
                          .type = (enum entry_type)type,
                          .mode = (uint32_t)mode,
                          .seconds = (int64_t)seconds,
                          .nanoseconds = (uint32_t)nanoseconds,
                          .epoch = epoch};
    TRY(directory_add(directory, &entry, error));
    return type == ENTRY_FILE ? decode_extents(directory, in, format, error) : OK;
}

status directory_decode(struct directory *directory, const uint8_t *data, size_t size,
                        uint64_t slots, struct error *error)
{
    struct reader in = {data, size, false};
    uint64_t format = reader_varint(&in), spans = reader_varint(&in), entries = reader_varint(&in);
    if (format > FORMAT)
        return FAIL(error, ERR_INVALID, "the store's directory is from a newer ismr; upgrade");
    uint64_t written = format == FORMAT ? reader_varint(&in) : 0;
    directory->empty_stamp = format == FORMAT ? reader_varint(&in) : 0;

    for (; spans > 0; spans--) {
        struct span span;
        span.first = reader_varint(&in);
        span.count = reader_varint(&in);
        span.stamp = reader_varint(&in);
        if (span.first < spans_end(&directory->stamps) || span.first > slots || span.count == 0 ||
            span.count > slots - span.first || span.stamp == 0)
            return malformed(error);
        TRY(spans_add(&directory->stamps, span, error));
    }
    /* Growing large buffers step by step would take longer than the decoding. The spare room is for
     * what a change adds, and no entry takes less than 8 bytes here. */
    size_t room = min64(entries, in.size / 8) * 65 / 64 + 1;
    TRY(buffer_reserve(&directory->entries, room * sizeof(struct entry), error));
    TRY(buffer_reserve(&directory->extents, room * sizeof(struct extent), error));
    TRY(decode_array(directory, &in, written, error));
    char name[MAX_FILE_NAME_BYTES + 1] = "";
    for (; entries > 0; entries--)
        TRY(decode_entry(directory, &in, format, name, error));

    SCOPED(spans_free) struct spans unstamped = {0};
    TRY(directory_slots(directory, (struct range){0, directory_size(directory)}, &unstamped,
                        error));
    TRY(spans_subtract(&unstamped, &directory->stamps, error));
    return format == 0 || in.failed || in.size > 0 || spans_size(&unstamped) > 0 ? malformed(error)
                                                                                 : OK;
}
