#include "client/lib/table/publisher/draft.h"

#include <sodium.h>

#include "client/lib/home/cache.h"
#include "client/lib/table/publisher/import.h"
#include "client/lib/table/publisher/layout.h"
#include "client/lib/table/publisher/upload.h"
#include "common/base/scope.h"
#include "common/net/message.h"

/* A little room keeps the first updates from having to lay the whole table out again. */
#define FIRST_SPARE 64

status draft_open(struct draft *draft, struct memory *memory, struct error *error)
{
    draft->spill.path = draft->scratch;
    draft->spill.observer = memory->observer;
    draft->spill.sort_bytes = SPILL_SORT_BYTES;
    return cache_path(memory->home, memory->record.id, CACHED_SPILL, draft->scratch, error);
}

status draft_sign(struct draft *draft, const struct record *record, Ismr__Manifest fields,
                  struct error *error)
{
    fields.format = 0;
    fields.table = message_bytes(record->id, ID_BYTES);
    fields.version = record->now.version + 1;
    signer_init(&draft->signer, record->table.signing_seed);
    TRY(manifest_sign(&fields, record->servers, record->server_count, &draft->signer, &draft->label,
                      error));
    /* Open the label as a reader would, so that the rows are packed by exactly what readers see. */
    return manifest_open(&draft->manifest, draft->label.data, draft->label.size, record->id,
                         draft->signer.key, error);
}

static status plan(struct draft *draft, struct pir_shape *shape, unsigned spare,
                   struct layout *layout, struct error *error)
{
    TRY(pir_prepare(draft->scheme, shape, draft->spill.bytes, error));
    SCOPED(histogram_free) struct histogram histogram = {0};
    TRY(histogram_open(&histogram, draft->spill.bytes, error));
    TRY(spill_measure(&draft->spill, histogram.bits, histogram.starts + 1, error));
    histogram_sum(&histogram);
    return layout_choose(layout, &histogram, draft->scheme, shape, spare, error);
}

status draft_lay_out(struct draft *draft, const struct record *record, Ismr__Manifest fields,
                     unsigned spare, struct error *error)
{
    struct pir_shape shape = {
        .batch = fields.batch, .servers = record->server_count, .collude = draft->collude};
    SCOPED(layout_free) struct layout layout = {0};
    TRY(plan(draft, &shape, spare, &layout, error));

    Ismr__TableCode code = ISMR__TABLE_CODE__INIT;
    code.field_bits = shape.code.field_bits;
    code.degree = shape.code.degree;
    code.variables = shape.code.variables;
    code.stripes = layout.stripes;
    fields.code = layout.stripes ? &code : NULL;
    fields.pir_scheme = draft->scheme->id;
    fields.collude = draft->collude;
    fields.slot_bytes = layout.slot_bytes;
    fields.rows = layout.rows;
    fields.window = layout.window;
    fields.bin_bits = layout.bin_bits;
    fields.typical_bins = layout.typical_bins;
    fields.index_code = layout.index_code;
    fields.index = message_bytes(layout.index.data, layout.index.size);
    return draft_sign(draft, record, fields, error);
}

status draft_make(struct draft *draft, const struct record *record, const char *path,
                  struct error *error)
{
    uint8_t salt[SALT_BYTES], voprf_public[VOPRF_ELEMENT_BYTES];
    randombytes_buf(salt, sizeof salt);
    SCOPED(import_free) struct import input;
    import_open(&input, record, salt, draft->settings.values[SETTING_IGNORE_CASE] != NULL,
                &draft->spill);
    Ismr__Manifest fields = ISMR__MANIFEST__INIT;
    if (record->table.symmetric) {
        TRY(voprf_public_key(voprf_public, input.voprf_key, error));
        fields.voprf_public_key = message_bytes(voprf_public, sizeof voprf_public);
        fields.marked_nonces = true;
    }
    struct input_sink sink = import_sink(&input);
    TRY(import_input(&input, path, settings_for_input(&draft->settings), &sink, error));

    fields.salt = message_bytes(salt, sizeof salt);
    fields.batch = (uint32_t)setting_number(&draft->settings, SETTING_BATCH);
    fields.columns = input.columns;
    fields.n_columns = input.column_count;
    fields.key_column = (uint32_t)input.key_column;
    fields.ignore_case = input.ignore_case;
    fields.utf8proc = (char *)unicode_library();
    fields.portable_keys = !input.disputed;
    return draft_lay_out(draft, record, fields, FIRST_SPARE, error);
}

ismr_published draft_costs(const struct draft *draft)
{
    const struct manifest *manifest = &draft->manifest;
    const struct pir_scheme *scheme = manifest->scheme;
    const struct pir_shape *shape = &manifest->shape;
    bool downloaded = manifest_is_downloaded(manifest, 1);
    uint64_t stored = manifest->slots * shape->row_bytes;
    uint64_t queried =
        pir_preamble_bytes(scheme, shape) +
        pir_query_count(shape, manifest->fetched) * pir_exchange_bytes(scheme, shape);
    uint64_t each = draft->label.size +
                    (manifest->symmetric ? 2 * VOPRF_ELEMENT_BYTES + VOPRF_PROOF_BYTES : 0) +
                    (downloaded ? stored : queried);
    return (ismr_published){.pir = scheme->name,
                            .version = manifest->fields->version,
                            .rows = draft->spill.entries,
                            .stored_bytes = stored,
                            .lookup_bytes = each * shape->servers,
                            .hint_bytes = downloaded ? 0 : pir_hint_bytes(scheme, shape)};
}

static status write_slots(void *change, uint64_t first, const uint8_t *slots, size_t count,
                          struct error *error)
{
    return change_write(change, first, slots, count, error);
}

status draft_upload(struct draft *draft, struct change *change, struct error *error)
{
    return table_upload(&draft->spill, &draft->manifest, &draft->signer, write_slots, change,
                        error);
}

void draft_free(struct draft *draft)
{
    settings_free(&draft->settings);
    spill_free(&draft->spill);
    signer_wipe(&draft->signer);
    buffer_free(&draft->label);
    manifest_free(&draft->manifest);
}
