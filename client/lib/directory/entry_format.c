#include "client/lib/directory/entry_format.h"

#include "common/base/bytes.h"

/* In place of a type: attributes come first, and then a file's entry. */
#define HAS_ATTRIBUTES 3

status entry_pack(const struct listing *listing, const struct entry *entry, struct buffer *out,
                  struct error *error)
{
    uint64_t fields[] = {
        entry->type,        entry->mode,      (uint64_t)entry->seconds,
        entry->nanoseconds, entry->epoch,     entry->has_owner ? entry->owner + 1ULL : 0,
        entry->group,       entry->hard_link, entry->stamp};
    if (entry->attributes) {
        TRY(buffer_append_varint(out, HAS_ATTRIBUTES, error));
        TRY(buffer_append_varint(out, entry->attribute_bytes, error));
        TRY(buffer_append(out, entry->attributes, entry->attribute_bytes, error));
    }
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        TRY(buffer_append_varint(out, fields[i], error));
    if (entry->type == ENTRY_LINK)
        return buffer_append(out, entry->target, strlen(entry->target), error);
    for (size_t i = 0; i < entry->run_count; i++) {
        struct run run = entry_runs(listing, entry)[i];
        TRY(buffer_append_varint(out, run.position == HOLE ? 0 : run.position + 1, error));
        TRY(buffer_append_varint(out, run.length, error));
    }
    return OK;
}

bool entry_take_fields(struct entry *entry, struct reader *in)
{
    uint64_t type = reader_varint(in), mode = reader_varint(in), seconds = reader_varint(in);
    uint64_t nanoseconds = reader_varint(in);
    entry->type = (enum entry_type)type;
    entry->mode = (uint32_t)mode;
    entry->seconds = (int64_t)seconds;
    entry->nanoseconds = (uint32_t)nanoseconds;
    entry->epoch = reader_varint(in);
    return type <= ENTRY_LINK && mode <= 07777 && nanoseconds <= 999999999;
}

status entry_append(struct listing *listing, const struct entry *entry, struct error *error)
{
    size_t count = listing_size(listing);
    const struct entry *last = count > 0 ? &listing_entries(listing)[count - 1] : NULL;
    if (last && (name_compare(last->name, entry->name) >= 0 ||
                 (last->type != ENTRY_DIRECTORY && name_is_within(entry->name, last->name))))
        return directory_malformed(error);
    return listing_add(listing, entry, error);
}

static status decode_runs(struct listing *listing, struct reader *in, struct error *error)
{
    struct entry *entry = listing_last(listing);
    while (in->size > 0) {
        uint64_t place = reader_varint(in), length = reader_varint(in);
        if (in->failed || entry->type != ENTRY_FILE || place > INT64_MAX || length == 0 ||
            length > INT64_MAX - entry->size)
            return directory_malformed(error);
        entry->size += length;
        TRY(listing_add_run(listing, entry, (struct run){place == 0 ? HOLE : place - 1, length},
                            error));
    }
    return OK;
}

status entry_unpack(struct listing *listing, char *name, struct slice value, struct error *error)
{
    char target[MAX_FILE_NAME_BYTES + 1];
    struct reader in = {value.data, value.size, false};
    struct entry entry = {0};
    entry.name = name;
    if (value.size > 0 && value.data[0] == HAS_ATTRIBUTES) {
        reader_take(&in, 1);
        entry.attribute_bytes = reader_varint(&in);
        entry.attributes = (uint8_t *)reader_take(&in, entry.attribute_bytes);
    }
    bool sound = entry_take_fields(&entry, &in) &&
                 (!entry.attributes || (entry.attribute_bytes > 0 && entry.type == ENTRY_FILE));
    uint64_t owner = reader_varint(&in), group = reader_varint(&in);
    entry.has_owner = owner > 0;
    entry.owner = (uint32_t)(owner - entry.has_owner);
    entry.group = (uint32_t)group;
    entry.hard_link = reader_varint(&in);
    entry.stamp = reader_varint(&in);
    if (!sound || in.failed || owner > UINT32_MAX + 1ULL || group > UINT32_MAX)
        return directory_malformed(error);
    if (entry.type == ENTRY_LINK) {
        if (in.size == 0 || in.size > MAX_FILE_NAME_BYTES || memchr(in.data, 0, in.size))
            return directory_malformed(error);
        memcpy(target, in.data, in.size);
        target[in.size] = '\0';
        entry.target = target;
        in.size = 0;
    }
    TRY(entry_append(listing, &entry, error));
    return decode_runs(listing, &in, error);
}
