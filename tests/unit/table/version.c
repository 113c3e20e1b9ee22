#include "tests/unit/table/version.h"

#include <stdio.h>

#include "client/lib/table/publisher/upload.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

void version_free(struct version *version)
{
    record_free(&version->record);
    draft_free(&version->draft);
    buffer_free(&version->slots);
}

static status keep_slots(void *context, uint64_t first, const uint8_t *slots, size_t count,
                         struct error *error)
{
    struct version *version = context;
    size_t slot_bytes = version->draft.manifest.shape.row_bytes;
    ck_assert_uint_eq(first * slot_bytes, version->slots.size);
    return buffer_append(&version->slots, slots, count * slot_bytes, error);
}

void version_build(struct version *version, uint32_t scheme, bool symmetric)
{
    static struct observer observer;
    static char path[PATH_MAX];
    ASSERT_OK(path_format(path, &err, "%s/table.csv", test_directory()));
    FILE *file = fopen(path, "w");
    ck_assert_ptr_nonnull(file);
    fputs("key,value\n", file);
    for (int i = 0; i < KEYS; i++)
        fprintf(file, "key%d,secret%0*d\n", i, i % 40, i);
    ck_assert_int_eq(fclose(file), 0);

    struct record *record = &version->record;
    ASSERT_OK(record_reserve_servers(record, &err));
    for (uint8_t i = 0; i < 3; i++) {
        char key[KEY_TEXT_BYTES], url[URL_TEXT_BYTES];
        key_format(key, (uint8_t[KEY_BYTES]){i});
        snprintf(url, sizeof url, "ismr://%s@a.example:7470", key);
        ASSERT_OK(server_append(record->servers, &record->server_count, url, &err));
    }
    record->table.symmetric = symmetric;
    voprf_generate_key(record->table.voprf_key);

    struct draft *draft = &version->draft;
    draft->scheme = pir_scheme_by_id(scheme);
    draft->collude = 1;
    draft->spill.path = path;
    draft->spill.observer = &observer;
    draft->spill.sort_bytes = SPILL_SORT_BYTES;
    ASSERT_OK(setting_set(&draft->settings, SETTING_KEY, "key", &err));
    ASSERT_OK(draft_make(draft, record, path, &err));
    ASSERT_OK(
        table_upload(&draft->spill, &draft->manifest, &draft->signer, keep_slots, version, &err));
    ASSERT_OK(buffer_append(&record->now.label, draft->label.data, draft->label.size, &err));
}

status version_reopen(const struct version *version, const struct buffer *label, uint8_t id)
{
    SCOPED(manifest_free) struct manifest manifest = {0};
    return manifest_open(&manifest, label->data, label->size, (uint8_t[ID_BYTES]){id},
                         version->draft.signer.key, &err);
}

status version_sign_and_open(const struct version *version, const Ismr__Manifest *fields)
{
    SCOPED(buffer_free) struct buffer label = {0};
    ASSERT_OK(
        manifest_sign(fields, version->record.servers, 3, &version->draft.signer, &label, &err));
    return version_reopen(version, &label, 0);
}
