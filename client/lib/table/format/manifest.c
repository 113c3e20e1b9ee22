#include "client/lib/table/format/manifest.h"

#include <sodium.h>

#include "client/lib/table/format/bin_index.h"
#include "client/lib/table/format/journal.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"
#include "common/base/sha256.h"
#include "common/net/message.h"

#define MANIFEST_DOMAIN "ismr manifest"
#define SLOT_DOMAIN "ismr slot"

/* The messages that are signed. Bulk data goes in by its hash, as Ed25519 would hash it twice. */
struct manifest_claim {
    char domain[sizeof MANIFEST_DOMAIN];
    uint8_t hash[SHA256_BYTES];
};

struct slot_claim {
    char domain[sizeof SLOT_DOMAIN];
    uint8_t id[ID_BYTES], version[8], salt[SALT_BYTES], index[8], hash[SHA256_BYTES];
};

status manifest_sign(const Ismr__Manifest *fields, const struct url *servers, unsigned count,
                     const struct signer *signer, struct buffer *label, struct error *error)
{
    char *urls[MAX_SERVERS];
    for (unsigned i = 0; i < count; i++)
        urls[i] = (char *)servers[i].text;
    Ismr__Manifest whole = *fields;
    bool extended =
        whole.batch || whole.index_code || whole.key_salt.len || whole.n_editions || whole.journal;
    whole.format = (uint32_t)max64(whole.format, extended ? MANIFEST_FORMAT : 1);
    whole.servers = urls;
    whole.n_servers = count;
    label->size = 0;
    TRY(buffer_resize(label, SIGNATURE_BYTES, error));
    TRY(message_pack(&whole.base, label, error));
    if (label->size > MAX_LABEL_BYTES)
        return FAIL(error, ERR_INVALID, "the names of the table's columns are too long");
    struct manifest_claim claim = {.domain = MANIFEST_DOMAIN};
    sha256(claim.hash, label->data + SIGNATURE_BYTES, label->size - SIGNATURE_BYTES);
    crypto_sign_detached(label->data, NULL, (const uint8_t *)&claim, sizeof claim, signer->secret);
    return OK;
}

static status ill_formed(struct error *error, const char *why)
{
    return FAIL(error, ERR_CORRUPT, "the table's manifest is ill-formed: %s", why);
}

/* For what a check has refused, unless that only ran out of memory. */
static status refused(struct error *error)
{
    return error->status == ERR_UNAVAILABLE ? error->status : ill_formed(error, error->message);
}

static status read_columns(struct manifest *manifest, struct error *error)
{
    const Ismr__Manifest *fields = manifest->fields;
    if (fields->key_column >= fields->n_columns)
        return ill_formed(error, "it lacks the key's column");
    manifest->columns = calloc(fields->n_columns, sizeof *manifest->columns);
    if (!manifest->columns)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < fields->n_columns; i++) {
        ismr_text name = {(const char *)fields->columns[i].data, fields->columns[i].len};
        if (!text_is_utf8(name))
            return ill_formed(error, "a column's name is not UTF-8");
        TRY(buffer_append(&manifest->names, name.data, name.size, error));
        TRY(buffer_append(&manifest->names, "", 1, error));
    }
    const char *name = (const char *)manifest->names.data;
    for (size_t i = 0; i < fields->n_columns; name += fields->columns[i++].len + 1)
        manifest->columns[i] = (ismr_text){name, fields->columns[i].len};
    return OK;
}

static status read_matrix(struct manifest *manifest, struct error *error)
{
    const Ismr__Manifest *fields = manifest->fields;
    unsigned servers = 0;
    manifest->servers = calloc(MAX_SERVERS, sizeof *manifest->servers);
    if (!manifest->servers)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < fields->n_servers; i++)
        if (server_append(manifest->servers, &servers, fields->servers[i], error) != OK)
            return refused(error);
    manifest->scheme = pir_scheme_by_id(fields->pir_scheme);
    if (!manifest->scheme)
        return FAIL(error, ERR_INVALID, "the table uses a newer PIR scheme; upgrade ismr");
    if (fields->collude >= servers || fields->slot_bytes <= SIGNATURE_BYTES + ROW_HEADER_BYTES ||
        fields->slot_bytes > MAX_SLOT_BYTES || fields->window == 0 ||
        fields->window > fields->rows ||
        (uint64_t)fields->window * fields->slot_bytes > MAX_WINDOW_BYTES)
        return ill_formed(error, "a size is out of range");

    if (fields->collude == 0 && !manifest->scheme->single_server)
        return ill_formed(error, "its scheme would show keys to the daemons");

    if (fields->batch && !manifest->scheme->buckets)
        return ill_formed(error, "its scheme has no batches");

    struct pir_shape *shape = &manifest->shape;
    *shape =
        (struct pir_shape){.batch = fields->batch, .servers = servers, .collude = fields->collude};
    memcpy(shape->id, fields->table.data, ID_BYTES);
    shape->rows = fields->rows;
    shape->row_bytes = fields->slot_bytes;
    manifest->row_bytes = fields->slot_bytes - SIGNATURE_BYTES;
    manifest->stripes = 1;
    const struct pir_code *coding = manifest->scheme->code;
    if (coding) {
        const Ismr__TableCode *code = fields->code;
        if (!code || code->stripes == 0 || fields->rows % code->stripes != 0)
            return ill_formed(error, "its rows do not fill its codewords");
        shape->code.field_bits = code->field_bits;
        shape->code.degree = code->degree;
        shape->code.variables = code->variables;
        shape->rows /= code->stripes;
        manifest->stripes = code->stripes;
    }
    if (manifest->scheme->check(shape, error) != OK)
        return refused(error);
    manifest->slots = coding ? coding->codeword_rows(shape) * manifest->stripes : fields->rows;
    manifest->fetched = divide_up(fields->window, manifest->stripes) * manifest->stripes;
    return OK;
}

static status read_editions(struct manifest *manifest, struct error *error)
{
    const Ismr__Manifest *fields = manifest->fields;
    if (fields->n_editions > UINT16_MAX || (fields->n_editions > 1 && manifest->scheme->code))
        return ill_formed(error, "it has too many editions");
    if (fields->n_editions > 1 &&
        !(manifest->row_editions = calloc(fields->rows, sizeof *manifest->row_editions)))
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < fields->n_editions; i++) {
        const Ismr__Edition *edition = fields->editions[i];
        if (edition->salt.len != SALT_BYTES || (i == 0) != (edition->rows.len == 0))
            return ill_formed(error, "an edition lacks its salt or its rows");
        struct reader gaps = {edition->rows.data, edition->rows.len, false};
        for (uint64_t row = 0; gaps.size > 0; row++) {
            uint64_t gap = reader_varint(&gaps);
            if (gaps.failed || gap >= fields->rows - row)
                return ill_formed(error, "an edition lists a row that the table lacks");
            manifest->row_editions[row += gap] = (uint16_t)i;
        }
    }
    return OK;
}

status manifest_decode(struct manifest *manifest, const uint8_t *data, size_t size,
                       struct error *error)
{
    status result =
        message_unpack(&ismr__manifest__descriptor, data, size, &manifest->fields, error);
    if (result != OK)
        return result == ERR_INVALID ? ill_formed(error, "it does not parse") : result;
    const Ismr__Manifest *fields = manifest->fields;
    if (fields->format > MANIFEST_FORMAT)
        return FAIL(error, ERR_INVALID, "the table has the newer format %u; upgrade ismr",
                    fields->format);
    manifest->symmetric = fields->voprf_public_key.len != 0;
    if (fields->format == 0 || fields->version == 0 || fields->table.len != ID_BYTES ||
        fields->salt.len != SALT_BYTES ||
        (fields->key_salt.len != 0 && fields->key_salt.len != SALT_BYTES) ||
        (manifest->symmetric && fields->voprf_public_key.len != VOPRF_ELEMENT_BYTES))
        return ill_formed(error, "a field is missing");
    manifest->key_salt = fields->key_salt.len ? fields->key_salt.data : fields->salt.data;
    if (!journal_is_whole(fields->journal, manifest->symmetric))
        return ill_formed(error, "its journal does not add up");
    if (!fields->portable_keys)
        manifest->gap = unicode_gap_to(fields->utf8proc);
    TRY(read_columns(manifest, error));
    TRY(read_matrix(manifest, error));

    if (fields->rows > 4 * fields->index.len)
        return ill_formed(error, "its index is too short");
    manifest->bin_ends = calloc(fields->rows, sizeof *manifest->bin_ends);
    if (!manifest->bin_ends)
        return FAIL_MEMORY(error);
    if (!index_decode(fields, manifest->bin_ends))
        return ill_formed(error, "its index does not add up");
    return read_editions(manifest, error);
}

status manifest_open(struct manifest *manifest, const uint8_t *label, size_t size,
                     const uint8_t id[ID_BYTES], const uint8_t signing_key[KEY_BYTES],
                     struct error *error)
{
    struct manifest_claim claim = {.domain = MANIFEST_DOMAIN};
    bool sized = size > SIGNATURE_BYTES && size <= MAX_LABEL_BYTES;
    if (sized)
        sha256(claim.hash, label + SIGNATURE_BYTES, size - SIGNATURE_BYTES);
    if (!sized ||
        crypto_sign_verify_detached(label, (const uint8_t *)&claim, sizeof claim, signing_key) != 0)
        return FAIL(error, ERR_CORRUPT, "the table's manifest failed authentication");
    memcpy(manifest->signing_key, signing_key, KEY_BYTES);
    TRY(manifest_decode(manifest, label + SIGNATURE_BYTES, size - SIGNATURE_BYTES, error));
    if (memcmp(manifest->shape.id, id, ID_BYTES) != 0)
        return FAIL(error, ERR_CORRUPT, "the manifest is that of another table");
    return OK;
}

void manifest_free(struct manifest *manifest)
{
    message_free(manifest->fields);
    free(manifest->servers);
    free(manifest->columns);
    buffer_free(&manifest->names);
    free(manifest->bin_ends);
    free(manifest->row_editions);
    memset(manifest, 0, sizeof *manifest);
}

uint32_t manifest_locate(const struct manifest *manifest, uint32_t hash)
{
    const Ismr__Manifest *fields = manifest->fields;
    uint32_t bin = bin_of(hash, fields->bin_bits), row = 0;
    /* Count through all rows: the addresses that a binary search reads would depend on the key. */
    for (uint32_t i = 0; i < fields->rows - fields->window; i++)
        row += manifest->bin_ends[i] <= bin;
    return row;
}

bool manifest_is_downloaded(const struct manifest *manifest, size_t keys)
{
    const struct pir_scheme *scheme = manifest->scheme;
    const struct pir_shape *shape = &manifest->shape;
    uint64_t stored = manifest->slots * shape->row_bytes;
    uint64_t queries = min64(pir_query_count(shape, keys * manifest->fetched), MAX_DATA_BYTES);
    return !scheme->code && stored <= MAX_DATA_BYTES &&
           stored < queries * scheme->query_bytes(shape) + pir_hint_bytes(scheme, shape);
}

static Ismr__Edition edition_at(const Ismr__Manifest *fields, size_t place)
{
    Ismr__Edition edition = ISMR__EDITION__INIT;
    edition.version = fields->n_editions ? fields->editions[place]->version : fields->version;
    edition.salt = fields->n_editions ? fields->editions[place]->salt : fields->salt;
    return edition;
}

Ismr__Edition slot_edition(const struct manifest *manifest, uint64_t index)
{
    bool listed = manifest->row_editions && index < manifest->fields->rows;
    return edition_at(manifest->fields, listed ? manifest->row_editions[index] : 0);
}

Ismr__Edition manifest_latest_edition(const struct manifest *manifest)
{
    return edition_at(manifest->fields, max64(manifest->fields->n_editions, 1) - 1);
}

static struct slot_claim claim_slot(const struct manifest *manifest, uint64_t index,
                                    const uint8_t *slot)
{
    struct slot_claim claim = {.domain = SLOT_DOMAIN};
    memcpy(claim.id, manifest->shape.id, ID_BYTES);
    Ismr__Edition edition = slot_edition(manifest, index);
    store64(claim.version, edition.version);
    memcpy(claim.salt, edition.salt.data, SALT_BYTES);
    store64(claim.index, index);
    sha256(claim.hash, slot, manifest->row_bytes);
    return claim;
}

void slot_sign(const struct manifest *manifest, const struct signer *signer, uint64_t index,
               uint8_t *slot)
{
    struct slot_claim claim = claim_slot(manifest, index, slot);
    crypto_sign_detached(slot + manifest->row_bytes, NULL, (const uint8_t *)&claim, sizeof claim,
                         signer->secret);
}

bool slot_verify(const struct manifest *manifest, uint64_t index, const uint8_t *slot)
{
    struct slot_claim claim = claim_slot(manifest, index, slot);
    return crypto_sign_verify_detached(slot + manifest->row_bytes, (const uint8_t *)&claim,
                                       sizeof claim, manifest->signing_key) == 0;
}
