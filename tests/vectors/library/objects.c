#include "tests/vectors/library/objects.h"

#include "client/gateway/objects/assembly.h"
#include "client/gateway/objects/keys.h"
#include "common/base/scope.h"

static status object_name(const json_t *in, json_t *out, struct error *error)
{
    char name[NAME_BYTES], displaced[NAME_BYTES];
    TRY(key_to_name(get_text(in, "key"), name, error));
    name_displace(name, displaced);
    put(out, "name", json_string(name));
    put(out, "displaced", json_string(displaced));
    return OK;
}

static void put_parts(json_t *out, const struct object *object)
{
    json_t *list = put_list(out, "parts");
    for (size_t i = 0; i < object_known_parts(object); i++) {
        const struct object_part *part = &object_parts(object)[i];
        char text[CHECKSUM_TEXT_BYTES] = "";
        if (part->checksum.algorithm != ALGORITHM_NONE)
            checksum_format(&part->checksum, text);
        json_array_append_new(list, json_pack("[iIs]", part->number, (json_int_t)part->size, text));
    }
}

static status attributes(const json_t *in, json_t *out, struct error *error)
{
    struct buffer stored = get_bytes(in, "attributes");
    struct entry entry = {
        .size = get_number(in, "size"), .attributes = stored.data, .attribute_bytes = stored.size};
    SCOPED(object_free) struct object object = {0};
    SCOPED(buffer_free) struct buffer again = {0};
    TRY(object_of_entry(&object, NULL, &entry, error));
    TRY(object_encode(&object, &again, error));
    insist(same_content(&again, &stored), "the attributes, written again");

    char etag[ETAG_BYTES], checksum[OBJECT_CHECKSUM_BYTES];
    object_etag(&object, etag);
    put(out, "etag", json_string(etag));
    if (object.checksum.algorithm != ALGORITHM_NONE) {
        object_checksum(&object, checksum);
        put(out, "algorithm", json_string(algorithm_names(object.checksum.algorithm)->name));
        put(out, "checksum", json_string(checksum));
    }
    put(out, "upload", json_string(object.upload));
    if (object.key.size > 0)
        put(out, "key", json_string((char *)object.key.data));
    json_t *list = put_list(out, "headers");
    for (const char *name = NULL; (name = object_next_header(&object, name));)
        json_array_append_new(list, json_pack("[ss]", name, header_value(name)));
    put_parts(out, &object);
    return OK;
}

const struct section object_sections[] = {
    {"object_name", object_name}, {"attributes", attributes}, {0}};
