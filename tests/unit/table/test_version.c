/* One version of a table, from its file to its slots and back, with no daemon. */
#include <sodium.h>

#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/key_derivation.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/table/published.h"
#include "common/base/scope.h"
#include "tests/unit/table/version.h"
#include "tests/unit/unit.h"

START_TEST(a_slot_passes_only_where_and_when_it_was_published)
{
    SCOPED(version_free) struct version version = {0}, abandoned = {0};
    version_build(&version, (uint32_t)_i, false);
    version_build(&abandoned, (uint32_t)_i, false);
    SCOPED(manifest_free) struct manifest ours = {0}, other = {0};
    ASSERT_OK(table_relabel(&version.record, &err));
    ASSERT_OK(table_open_manifest(&ours, &version.record, &err));
    ASSERT_OK(table_open_manifest(&other, &abandoned.record, &err));
    const struct manifest *manifest = &version.draft.manifest;
    size_t size = manifest->shape.row_bytes;
    ck_assert_uint_eq(version.slots.size, manifest->slots * size);
    for (uint64_t index = 0; index < manifest->slots; index++) {
        uint8_t *slot = version.slots.data + index * size;
        ck_assert(slot_verify(&ours, index, slot));
        ck_assert(!slot_verify(&ours, index + 1, slot));
        ck_assert(!slot_verify(&other, index, slot));
        slot[index % 2 ? size - 1 : randombytes_uniform((uint32_t)size)] ^= 1;
        ck_assert(!slot_verify(&ours, index, slot));
    }
}
END_TEST

struct thief {
    struct key_secret secret;
    size_t entries, opened;
};

static status try_entry(void *context, const uint8_t *body, size_t size, struct error *error)
{
    (void)error;
    struct thief *thief = context;
    uint8_t plain[100];
    ck_assert_uint_le(size, sizeof plain);
    thief->entries++;
    if (entry_unseal(plain, body, size, &thief->secret)) {
        ck_assert_mem_eq(plain, "\4key7secret0000007", size - ENTRY_OVERHEAD_BYTES);
        thief->opened++;
    }
    return OK;
}

START_TEST(a_reader_with_every_row_opens_only_the_key_that_was_evaluated)
{
    SCOPED(version_free) struct version version = {0};
    version_build(&version, PIR_SHAMIR, true);
    const struct manifest *manifest = &version.draft.manifest;
    ck_assert_ptr_null(memmem(version.slots.data, version.slots.size, "secret", 6));

    for (int stale = 0; stale < 2; stale++) {
        SCOPED(buffer_free) struct buffer key = {0}, rows = {0};
        uint8_t salt[SALT_BYTES], input[BLINDABLE_BYTES], output[VOPRF_OUTPUT_BYTES];
        memcpy(salt, manifest->fields->salt.data, SALT_BYTES);
        salt[0] ^= (uint8_t)stale; /* as in another version */
        ASSERT_OK(buffer_append(&key, "key7", 4, &err));
        key_blindable(input, salt, &key);
        ASSERT_OK(voprf_evaluate(output, version.record.table.voprf_key,
                                 &(struct voprf_input){input, sizeof input}, 1, &err));
        struct thief thief = {0};
        key_secret_from(&thief.secret, output);
        for (uint64_t row = 0; row < manifest->slots; row++)
            ASSERT_OK(buffer_append(&rows, version.slots.data + row * manifest->shape.row_bytes,
                                    manifest->row_bytes, &err));
        ASSERT_OK(
            rows_parse(rows.data, manifest->slots, manifest->row_bytes, try_entry, &thief, &err));
        ck_assert_uint_eq(thief.entries, KEYS);
        ck_assert_uint_eq(thief.opened, !stale);
    }
}
END_TEST

START_TEST(a_manifest_must_be_signed_and_make_sense)
{
    SCOPED(version_free) struct version version = {0};
    version_build(&version, (uint32_t)_i, false);
    struct buffer *label = &version.draft.label;
    ASSERT_OK(version_reopen(&version, label, 0));
    ck_assert_int_eq(version_reopen(&version, label, 1), ERR_CORRUPT);
    for (size_t at = 0; at < label->size; at += 7) {
        label->data[at] ^= 1;
        ck_assert_int_eq(version_reopen(&version, label, 0), ERR_CORRUPT);
        label->data[at] ^= 1;
    }

    const Ismr__Manifest *good = version.draft.manifest.fields;
    Ismr__Manifest bad;
    uint32_t *sizes[] = {&bad.rows,     &bad.window,     &bad.slot_bytes,  &bad.collude,
                         &bad.bin_bits, &bad.key_column, &bad.typical_bins};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        bad = *good;
        *sizes[i] = UINT32_MAX;
        ck_assert_int_eq(version_sign_and_open(&version, &bad), ERR_CORRUPT);
    }
    bad = *good;
    bad.collude = 0;
    ck_assert_int_eq(version_sign_and_open(&version, &bad), _i == PIR_LWE ? OK : ERR_CORRUPT);
    bad = *good;
    bad.format = MANIFEST_FORMAT + 1;
    ck_assert_int_eq(version_sign_and_open(&version, &bad), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "upgrade"));
}
END_TEST

START_TEST(the_fields_of_updates_must_make_sense)
{
    SCOPED(version_free) struct version version = {0};
    version_build(&version, PIR_SHAMIR, false);
    const struct manifest *first = &version.draft.manifest;
    uint8_t bytes[SALT_BYTES + 1] = {0}, rows[] = {1, 0}, entries[] = {1, 'k'};
    Ismr__Edition base = slot_edition(first, 0), later = base, *editions[] = {&base, &later};
    later.version = 2;
    later.rows = (ProtobufCBinaryData){sizeof rows, rows};
    Ismr__Journal journal = ISMR__JOURNAL__INIT;
    journal.tags = (ProtobufCBinaryData){TAG_BYTES, bytes};
    journal.notes = (ProtobufCBinaryData){4, bytes};
    journal.entries = (ProtobufCBinaryData){sizeof entries, entries};
    Ismr__Manifest fields = *first->fields;
    fields.key_salt = (ProtobufCBinaryData){SALT_BYTES, bytes};
    fields.editions = editions;
    fields.n_editions = 2;
    fields.journal = &journal;

    SCOPED(buffer_free) struct buffer label = {0};
    SCOPED(manifest_free) struct manifest next = {0};
    ASSERT_OK(
        manifest_sign(&fields, version.record.servers, 3, &version.draft.signer, &label, &err));
    ASSERT_OK(
        manifest_open(&next, label.data, label.size, first->shape.id, first->signing_key, &err));
    ck_assert(first->fields->format == 1 && next.fields->format == 2);
    for (uint64_t row = 0; row < next.slots; row++)
        ck_assert(slot_verify(&next, row, version.slots.data + row * next.shape.row_bytes) ==
                  (row != 1 && row != 2));

    size_t *lengths[] = {&fields.key_salt.len, &later.salt.len, &journal.tags.len,
                         &journal.notes.len, &journal.entries.len};
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        --*lengths[i];
        ck_assert_int_eq(version_sign_and_open(&version, &fields), ERR_CORRUPT);
        ++*lengths[i];
    }
    ck_assert_uint_lt(fields.rows, 128);
    rows[1] = (uint8_t)(fields.rows - 3);
    ASSERT_OK(version_sign_and_open(&version, &fields));
    rows[1]++;
    ck_assert_int_eq(version_sign_and_open(&version, &fields), ERR_CORRUPT);
    rows[1] = 0;
    fields.batch = 4;
    ck_assert_int_eq(version_sign_and_open(&version, &fields), ERR_CORRUPT);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_slot_passes_only_where_and_when_it_was_published, PIR_SHAMIR,
                        PIR_LDC + 1);
    tcase_add_test(tests, the_fields_of_updates_must_make_sense);
    tcase_add_test(tests, a_reader_with_every_row_opens_only_the_key_that_was_evaluated);
    tcase_add_loop_test(tests, a_manifest_must_be_signed_and_make_sense, PIR_SHAMIR, PIR_LDC + 1);
}
