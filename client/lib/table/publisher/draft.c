#include "client/lib/table/publisher/draft.h"

#include <sodium.h>

#include "client/lib/table/publisher/import.h"
#include "client/lib/table/publisher/layout.h"
#include "common/base/scope.h"
#include "common/net/message.h"

static status plan(struct draft *draft, struct pir_shape *shape, struct layout *layout,
                   struct error *error)
{
    TRY(pir_prepare(draft->scheme, shape, draft->spill.bytes, error));
    SCOPED(histogram_free) struct histogram histogram = {0};
    TRY(histogram_open(&histogram, draft->spill.bytes, error));
    TRY(spill_measure(&draft->spill, histogram.bits, histogram.starts + 1, error));
    histogram_sum(&histogram);
    return layout_choose(layout, &histogram, draft->scheme, shape, error);
}

status draft_make(struct draft *draft, const struct record *record, const char *path,
                  struct error *error)
{
    uint8_t salt[SALT_BYTES], voprf_public[VOPRF_ELEMENT_BYTES];
    randombytes_buf(salt, sizeof salt);
    SCOPED(import_free)
    struct import input = {.salt = salt,
                           .ignore_case = draft->settings.values[SETTING_IGNORE_CASE] != NULL,
                           .spill = &draft->spill};
    Ismr__Manifest fields = ISMR__MANIFEST__INIT;
    if (record->table.symmetric) {
        input.voprf_key = record->table.voprf_key;
        TRY(voprf_public_key(voprf_public, input.voprf_key, error));
        fields.voprf_public_key = message_bytes(voprf_public, sizeof voprf_public);
    }
    TRY(import_input(&input, path, settings_for_input(&draft->settings), error));

    struct pir_shape shape = {.servers = record->server_count, .collude = draft->collude};
    SCOPED(layout_free) struct layout layout = {0};
    TRY(plan(draft, &shape, &layout, error));

    Ismr__TableCode code = ISMR__TABLE_CODE__INIT;
    code.field_bits = shape.code.field_bits;
    code.degree = shape.code.degree;
    code.variables = shape.code.variables;
    code.stripes = layout.stripes;
    fields.code = layout.stripes ? &code : NULL;
    fields.format = MANIFEST_FORMAT;
    fields.table = message_bytes(record->id, ID_BYTES);
    fields.version = record->now.version + 1;
    fields.salt = message_bytes(salt, sizeof salt);
    fields.pir_scheme = draft->scheme->id;
    fields.collude = draft->collude;
    fields.columns = input.columns;
    fields.n_columns = input.column_count;
    fields.key_column = (uint32_t)input.key_column;
    fields.ignore_case = input.ignore_case;
    fields.utf8proc = (char *)unicode_library();
    fields.portable_keys = !input.disputed;
    fields.slot_bytes = layout.slot_bytes;
    fields.rows = layout.rows;
    fields.window = layout.window;
    fields.bin_bits = layout.bin_bits;
    fields.typical_bins = layout.typical_bins;
    fields.index = message_bytes(layout.index.data, layout.index.size);

    signer_init(&draft->signer, record->table.signing_seed);
    TRY(manifest_sign(&fields, record->servers, record->server_count, &draft->signer, &draft->label,
                      error));
    /* Open the label as a reader would, so that the rows are packed by exactly what readers see. */
    return manifest_open(&draft->manifest, draft->label.data, draft->label.size, record->id,
                         draft->signer.key, error);
}

ismr_published draft_costs(const struct draft *draft)
{
    const struct manifest *manifest = &draft->manifest;
    const struct pir_scheme *scheme = manifest->scheme;
    const struct pir_shape *shape = &manifest->shape;
    uint64_t each = draft->label.size +
                    (manifest->symmetric ? 2 * VOPRF_ELEMENT_BYTES + VOPRF_PROOF_BYTES : 0) +
                    manifest->fetched * pir_exchange_bytes(scheme, shape);
    return (ismr_published){.pir = scheme->name,
                            .version = manifest->fields->version,
                            .rows = draft->spill.entries,
                            .stored_bytes = manifest->slots * shape->row_bytes,
                            .lookup_bytes = each * shape->servers,
                            .hint_bytes = pir_hint_bytes(scheme, shape)};
}

void draft_free(struct draft *draft)
{
    settings_free(&draft->settings);
    spill_free(&draft->spill);
    signer_wipe(&draft->signer);
    buffer_free(&draft->label);
    manifest_free(&draft->manifest);
}
