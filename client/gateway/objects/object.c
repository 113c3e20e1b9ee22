#include "client/gateway/objects/object.h"

#include <stdio.h>

#include <sodium.h>

#include "client/gateway/protocol/documents.h"
#include "client/lib/directory/items.h"
#include "common/base/bytes.h"

void object_free(struct object *object)
{
    buffer_free(&object->key);
    buffer_free(&object->headers);
    buffer_free(&object->parts);
    *object = (struct object){0};
}

static size_t checksum_bytes(const struct object *object)
{
    enum algorithm algorithm = object->checksum.algorithm;
    return algorithm == ALGORITHM_NONE ? 0 : algorithm_names(algorithm)->bytes;
}

static status add_text(struct buffer *out, const void *text, size_t size, struct error *error)
{
    TRY(buffer_append_varint(out, size, error));
    return buffer_append(out, text, size, error);
}

status object_encode(const struct object *object, struct buffer *out, struct error *error)
{
    TRY(buffer_append(out, object->md5, MD5_BYTES, error));
    TRY(buffer_append_varint(out, object->part_count, error));
    TRY(buffer_append_varint(out, object->checksum.algorithm, error));
    TRY(buffer_append_varint(out, object->composite, error));
    TRY(buffer_append(out, object->checksum.value, checksum_bytes(object), error));
    TRY(add_text(out, object->upload, strlen(object->upload), error));
    TRY(add_text(out, object->key.data, object->key.size, error));
    TRY(add_text(out, object->headers.data, object->headers.size, error));
    for (size_t i = 0; i < object_known_parts(object); i++) {
        const struct object_part *part = &object_parts(object)[i];
        TRY(buffer_append_varint(out, part->number, error));
        TRY(buffer_append_varint(out, part->size, error));
        TRY(buffer_append(out, part->checksum.value, checksum_bytes(object), error));
    }
    return OK;
}

static void take_bytes(struct reader *in, void *to, size_t size)
{
    const uint8_t *bytes = reader_take(in, size);
    if (bytes)
        memcpy(to, bytes, size);
}

/* Takes strings that each end with a NUL, and counts them. */
static status take_strings(struct reader *in, struct buffer *to, size_t *count, struct error *error)
{
    size_t size = reader_varint(in);
    const uint8_t *bytes = reader_take(in, size);
    if (!bytes || (size > 0 && bytes[size - 1] != 0))
        return directory_malformed(error);
    for (size_t i = *count = 0; i < size; i++)
        *count += bytes[i] == 0;
    return size > 0 ? buffer_append(to, bytes, size, error) : OK;
}

static status take_parts(struct object *object, struct reader *in, struct error *error)
{
    uint64_t left = object->size;
    while (in->size > 0) {
        uint64_t number = reader_varint(in);
        struct object_part part = {(uint32_t)number, reader_varint(in),
                                   .checksum.algorithm = object->checksum.algorithm};
        take_bytes(in, part.checksum.value, checksum_bytes(object));
        if (in->failed || number > MAX_PARTS || part.size > left)
            return directory_malformed(error);
        left -= part.size;
        TRY(buffer_append(&object->parts, &part, sizeof part, error));
    }
    return OK;
}

static status decode(struct object *object, struct reader *in, struct error *error)
{
    take_bytes(in, object->md5, MD5_BYTES);
    uint64_t parts = reader_varint(in), algorithm = reader_varint(in),
             composite = reader_varint(in);
    if (parts > MAX_PARTS || algorithm >= ALGORITHM_MD5 || composite > 1)
        return directory_malformed(error);
    object->part_count = (uint32_t)parts;
    object->checksum.algorithm = (enum algorithm)algorithm;
    object->composite = composite;
    take_bytes(in, object->checksum.value, checksum_bytes(object));
    size_t id_bytes = reader_varint(in), keys, strings;
    if (id_bytes >= UPLOAD_ID_BYTES)
        return directory_malformed(error);
    take_bytes(in, object->upload, id_bytes);
    TRY(take_strings(in, &object->key, &keys, error));
    TRY(take_strings(in, &object->headers, &strings, error));
    return keys > 1 || strings % 2 != 0 ? directory_malformed(error)
                                        : take_parts(object, in, error);
}

/* Files from release 0.1.0 have no stamps, so the places of the bytes count too. */
static void identify(uint8_t id[CONTENT_ID_BYTES], const struct listing *listing,
                     const struct entry *entry)
{
    crypto_generichash_state state;
    uint8_t numbers[16];
    crypto_generichash_init(&state, NULL, 0, CONTENT_ID_BYTES);
    store64(numbers, entry->stamp);
    crypto_generichash_update(&state, numbers, 8);
    for (size_t i = 0; i < entry->run_count; i++) {
        store64(numbers, entry_runs(listing, entry)[i].position);
        store64(numbers + 8, entry_runs(listing, entry)[i].length);
        crypto_generichash_update(&state, numbers, sizeof numbers);
    }
    crypto_generichash_final(&state, id, CONTENT_ID_BYTES);
}

status object_of_entry(struct object *object, const struct listing *listing,
                       const struct entry *entry, struct error *error)
{
    object_free(object);
    object->size = entry->size;
    object->modified = entry->seconds;
    identify(object->content_id, listing, entry);
    if (entry->attributes)
        return decode(object, &(struct reader){entry->attributes, entry->attribute_bytes, false},
                      error);
    memcpy(object->md5, object->content_id, MD5_BYTES);
    object->part_count = 1;
    return OK;
}

void object_etag(const struct object *object, char etag[ETAG_BYTES])
{
    char hex[2 * MD5_BYTES + 1];
    sodium_bin2hex(hex, sizeof hex, object->md5, MD5_BYTES);
    if (object->part_count > 0)
        snprintf(etag, ETAG_BYTES, "\"%s-%u\"", hex, object->part_count);
    else
        snprintf(etag, ETAG_BYTES, "\"%s\"", hex);
}

status object_add_header(struct object *object, const char *name, const char *value,
                         struct error *error)
{
    TRY(buffer_append(&object->headers, name, strlen(name) + 1, error));
    return buffer_append(&object->headers, value, strlen(value) + 1, error);
}

const char *object_next_header(const struct object *object, const char *name)
{
    const char *first = (const char *)object->headers.data;
    if (object->headers.size == 0)
        return NULL;
    const char *next = name ? header_value(header_value(name)) : first;
    return next < first + object->headers.size ? next : NULL;
}
