#include "client/gateway/objects/assembly.h"

#include <stdio.h>
#include <string.h>

#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/values.h"
#include "common/base/scope.h"

bool algorithm_is_composite(enum algorithm algorithm)
{
    return algorithm != ALGORITHM_NONE && algorithm != ALGORITHM_CRC64NVME;
}

void object_checksum(const struct object *object, char text[OBJECT_CHECKSUM_BYTES])
{
    checksum_format(&object->checksum, text);
    size_t length = strlen(text);
    if (object->composite)
        snprintf(text + length, OBJECT_CHECKSUM_BYTES - length, "-%u", object->part_count);
}

static status check_part(const struct object *part, const struct chosen_part *choice,
                         enum algorithm algorithm, bool is_last, struct error *error)
{
    if (memcmp(part->md5, choice->md5, MD5_BYTES) != 0 ||
        (choice->checksum.algorithm != ALGORITHM_NONE &&
         !checksums_equal(&choice->checksum, &part->checksum)))
        return REFUSE(error, InvalidPart, "part %u has another ETag or checksum", choice->number);
    if (algorithm != ALGORITHM_NONE && part->checksum.algorithm != algorithm)
        return REFUSE(error, InvalidRequest, "part %u was uploaded without a %s checksum",
                      choice->number, algorithm_names(algorithm)->name);
    if (!is_last && part->size < LEAST_PART_BYTES)
        return REFUSE(error, EntityTooSmall, "part %u is under 5 MiB, as only the last may be",
                      choice->number);
    return OK;
}

static status choose_checksum(struct object *object, enum algorithm algorithm, struct error *error)
{
    enum algorithm begun = object->checksum.algorithm;
    if (algorithm == ALGORITHM_NONE || algorithm == begun)
        return OK;
    if (begun != ALGORITHM_NONE)
        return REFUSE(error, InvalidRequest, "the upload was begun with a %s checksum",
                      algorithm_names(begun)->name);
    object->checksum.algorithm = algorithm;
    object->composite = algorithm == ALGORITHM_SHA1 || algorithm == ALGORITHM_SHA256;
    return OK;
}

status assemble(struct object *object, const struct listing *parts,
                const struct chosen_part *choices, enum algorithm algorithm, struct error *error)
{
    SCOPED(object_free) struct object part = {0};
    SCOPED(digest_free) struct digest md5s = {0};
    SCOPED(digest_free) struct digest checksums = {0};
    TRY(choose_checksum(object, algorithm, error));
    algorithm = object->checksum.algorithm;
    TRY(digest_start(&md5s, ALGORITHM_MD5, error));
    if (object->composite)
        TRY(digest_start(&checksums, algorithm, error));

    object->part_count = (uint32_t)listing_size(parts);
    for (size_t i = 0; i < object->part_count; i++) {
        TRY(object_of_entry(&part, parts, &listing_entries(parts)[i], error));
        TRY(check_part(&part, &choices[i], algorithm, i + 1 == object->part_count, error));
        struct object_part summary = {choices[i].number, part.size, part.checksum};
        TRY(buffer_append(&object->parts, &summary, sizeof summary, error));
        digest_add(&md5s, part.md5, MD5_BYTES);
        object->size += part.size;
        if (object->composite)
            digest_add(&checksums, part.checksum.value, algorithm_names(algorithm)->bytes);
        else if (algorithm != ALGORITHM_NONE && i == 0)
            object->checksum = part.checksum;
        else if (algorithm != ALGORITHM_NONE)
            checksum_join(&object->checksum, &part.checksum, part.size);
    }

    struct checksum md5;
    TRY(digest_finish(&md5s, &md5, error));
    memcpy(object->md5, md5.value, MD5_BYTES);
    return object->composite ? digest_finish(&checksums, &object->checksum, error) : OK;
}

status assembly_check(const struct object *object, const char *checksum, const char *size,
                      struct error *error)
{
    char whole[OBJECT_CHECKSUM_BYTES], bare[CHECKSUM_TEXT_BYTES];
    uint64_t number;
    if (size && (!number_parse(size, &number) || number != object->size))
        return REFUSE(error, InvalidRequest, "the parts do not add up to x-amz-mp-object-size");
    if (!checksum)
        return OK;
    object_checksum(object, whole);
    checksum_format(&object->checksum, bare);
    if (strcmp(checksum, whole) != 0 && strcmp(checksum, bare) != 0)
        return REFUSE(error, BadDigest, "the parts do not give the request's checksum");
    return OK;
}
