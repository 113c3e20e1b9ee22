#include "tests/vectors/library/tables.h"

#include "client/lib/replication/confirmation.h"
#include "client/lib/table/format/descriptor.h"
#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/key_derivation.h"
#include "client/lib/table/format/manifest.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/publisher/owner_key.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"
#include "common/net/message.h"

static status descriptor(const json_t *in, json_t *out, struct error *error)
{
    const char *text = get_text(in, "text");
    struct descriptor *table = room(sizeof *table);
    SCOPED(buffer_free) struct buffer line = {0};
    TRY(descriptor_decode(table, (const uint8_t *)text, strlen(text), error));
    TRY(descriptor_encode(table, &line, error));
    put(out, "canonical", json_string((const char *)line.data));
    put_number(out, "collude", table->collude);
    json_t *servers = put_list(out, "servers");
    for (unsigned i = 0; i < table->server_count; i++)
        json_array_append_new(servers, json_string(table->servers[i].text));
    put_bytes(out, "id", table->id, ID_BYTES);
    put_bytes(out, "signing_key", table->signing_key, KEY_BYTES);
    if (table->symmetric)
        put_bytes(out, "voprf_public_key", table->voprf_public_key, VOPRF_ELEMENT_BYTES);
    return OK;
}

static json_t *text_value(const void *data, size_t size)
{
    return json_stringn(size > 0 ? data : "", size);
}

static status normalisation(const json_t *in, json_t *out, struct error *error)
{
    const char *key = get_text(in, "key");
    bool ignore_case = json_is_true(json_object_get(in, "ignore_case"));
    SCOPED(buffer_free) struct buffer normal = {0};
    TRY(text_normalise_key((ismr_text){key, strlen(key)}, ignore_case, &normal, error));
    put(out, "normalised", text_value(normal.data, normal.size));
    return OK;
}

static struct buffer normalised_key(const json_t *in)
{
    const char *text = get_text(in, "normalised");
    return (struct buffer){(uint8_t *)text, strlen(text), 0};
}

/* `input` is set only in a symmetric table. */
static status derive(const json_t *in, uint8_t input[BLINDABLE_BYTES], struct key_secret *secret,
                     struct error *error)
{
    struct buffer key = normalised_key(in);
    const uint8_t *salt = get_exactly(in, "salt", SALT_BYTES);
    if (!has(in, "voprf_key")) {
        *secret = (struct key_secret){.hash = key_hash(salt, &key)};
        return OK;
    }
    uint8_t output[VOPRF_OUTPUT_BYTES];
    key_blindable(input, salt, &key);
    TRY(voprf_evaluate(output, get_exactly(in, "voprf_key", VOPRF_KEY_BYTES),
                       &(struct voprf_input){input, BLINDABLE_BYTES}, 1, error));
    key_secret_from(secret, output);
    return OK;
}

static status hash_key(const json_t *in, json_t *out, struct error *error)
{
    uint8_t input[BLINDABLE_BYTES];
    struct key_secret secret;
    TRY(derive(in, input, &secret, error));
    if (has(in, "voprf_key")) {
        put_bytes(out, "voprf_input", input, sizeof input);
        put_bytes(out, "entry_key", secret.key, sizeof secret.key);
    }
    put_number(out, "hash", secret.hash);
    return OK;
}

static status journal_key(const json_t *in, json_t *out, struct error *error)
{
    bool symmetric = has(in, "voprf_key");
    uint8_t input[BLINDABLE_BYTES], tag[TAG_BYTES], *note = room(journal_note_bytes(symmetric));
    struct buffer key = normalised_key(in);
    struct key_secret secret;
    struct owner_key owner;
    TRY(derive(in, input, &secret, error));
    owner_key_derive(&owner, get_exactly(in, "signing_seed", 32));
    key_tag(tag, get_exactly(in, "salt", SALT_BYTES), symmetric ? NULL : &key, &secret);
    note_write(note, &secret, symmetric, tag, &owner);
    put_bytes(out, "tag", tag, sizeof tag);
    put_bytes(out, "note", note, journal_note_bytes(symmetric));
    if (symmetric) {
        uint8_t nonce[ENTRY_NONCE_BYTES] = {0};
        memcpy(nonce, get_exactly(in, "coins", 8), 8);
        nonce_mark(nonce, secret.hash, &owner);
        put_bytes(out, "nonce", nonce, sizeof nonce);
    }
    return OK;
}

static status open_label(struct manifest *opened, const json_t *in, const uint8_t *signing_key,
                         struct error *error)
{
    struct buffer label = get_bytes(in, "label");
    return manifest_open(opened, label.data, label.size, get_exactly(in, "id", ID_BYTES),
                         signing_key, error);
}

static status manifest(const json_t *in, json_t *out, struct error *error)
{
    SCOPED(manifest_free) struct manifest opened = {0};
    TRY(open_label(&opened, in, get_exactly(in, "signing_key", KEY_BYTES), error));
    put(out, "fields", message_value(&opened.fields->base));
    json_t *rows = put_list(out, "first_rows");
    for (size_t i = 0; i < get_count(in, "hashes"); i++) {
        json_int_t hash = json_integer_value(json_array_get(json_object_get(in, "hashes"), i));
        json_array_append_new(rows, json_integer(manifest_locate(&opened, (uint32_t)hash)));
    }
    return OK;
}

static status confirmation(const json_t *in, json_t *out, struct error *error)
{
    (void)error;
    Ismr__Manifest fields = ISMR__MANIFEST__INIT;
    fields.version = get_number(in, "version");
    fields.salt = message_bytes(get_exactly(in, "salt", SALT_BYTES), SALT_BYTES);
    struct buffer signature = get_bytes(in, "confirmation");
    if (!confirmation_is_valid(get_exactly(in, "id", ID_BYTES), &fields,
                               message_bytes(signature.data, signature.size),
                               get_exactly(in, "signing_key", KEY_BYTES)))
        return ERR_CORRUPT;
    put(out, "valid", json_true());
    return OK;
}

static status signed_row(const json_t *in, json_t *out, struct error *error)
{
    struct signer signer;
    SCOPED(manifest_free) struct manifest opened = {0};
    signer_init(&signer, get_exactly(in, "signing_seed", 32));
    TRY(open_label(&opened, in, signer.key, error));
    uint8_t *slot = room(opened.fields->slot_bytes);
    memcpy(slot, get_exactly(in, "row", opened.row_bytes), opened.row_bytes);
    slot_sign(&opened, &signer, get_number(in, "slot"), slot);
    put_bytes(out, "signature", slot + opened.row_bytes, SIGNATURE_BYTES);
    return OK;
}

static status add_body(void *bodies, const uint8_t *body, size_t size, struct error *error)
{
    (void)error;
    json_array_append_new(bodies, bytes_value(body, size));
    return OK;
}

static status window(const json_t *in, json_t *out, struct error *error)
{
    size_t row_bytes = get_item(in, "rows", 0).size;
    return rows_parse(get_joined(in, "rows", row_bytes), get_count(in, "rows"), row_bytes, add_body,
                      put_list(out, "bodies"), error);
}

static status entry(const json_t *in, json_t *out, struct error *error)
{
    struct buffer body = get_bytes(in, "body");
    if (has(in, "entry_key")) {
        struct key_secret secret;
        struct buffer sealed = body;
        memcpy(secret.key, get_exactly(in, "entry_key", sizeof secret.key), sizeof secret.key);
        body = (struct buffer){room(sealed.size), sealed.size - ENTRY_OVERHEAD_BYTES, 0};
        if (!entry_unseal(body.data, sealed.data, sealed.size, &secret))
            return ERR_CORRUPT;
    }
    size_t columns = get_number(in, "columns");
    ismr_text *values = room(columns * sizeof *values);
    SCOPED(buffer_free) struct buffer again = {0};
    if (!entry_decode(body.data, body.size, values, columns))
        return ERR_CORRUPT;
    TRY(entry_encode(values, columns, &again, error));
    insist(same_content(&again, &body), "the values, encoded again");
    json_t *list = put_list(out, "values");
    for (size_t i = 0; i < columns; i++)
        json_array_append_new(list, text_value(values[i].data, values[i].size));
    return OK;
}

const struct section table_sections[] = {
    {"descriptor", descriptor}, {"normalisation", normalisation},
    {"key_hash", hash_key},     {"journal_key", journal_key},
    {"manifest", manifest},     {"confirmation", confirmation},
    {"signed_row", signed_row}, {"window", window},
    {"entry", entry},           {0},
};
