/* Two PIR schemes that exist only in this file go through the client's layout, manifest, upload and
 * plan. Neither hides anything. The linker's --wrap stands in for their rows in common/pir/pir.c.
 */
#include <stdio.h>

#include "client/lib/store/plan.h"
#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/rows.h"
#include "common/base/scope.h"
#include "tests/unit/table/version.h"
#include "tests/unit/unit.h"

enum {
    NARROW = 100, /* the schemes' ids */
    MIRROR,
    NARROW_ROW_BYTES = 512,
    MIRROR_ROW_BYTES = 384,
    MIRROR_ROWS = 5
};

static size_t query_bytes(const struct pir_shape *shape)
{
    (void)shape;
    return 8;
}

static size_t answer_bytes(const struct pir_shape *shape)
{
    return shape->row_bytes;
}

static status narrow_check(const struct pir_shape *shape, struct error *error)
{
    return shape->row_bytes == NARROW_ROW_BYTES ? OK : FAIL(error, ERR_INVALID, "wrong width");
}

/* A single-server scheme with no hint, which serves rows of one width only. */
static const struct pir_scheme narrow = {
    .id = NARROW,
    .name = "narrow",
    .single_server = true,
    .check = narrow_check,
    .query_bytes = query_bytes,
    .answer_bytes = answer_bytes,
};

static status mirror_prepare(struct pir_shape *shape, uint64_t bytes, struct error *error)
{
    (void)bytes, (void)error;
    shape->rows = MIRROR_ROWS;
    shape->code.degree = 77;
    return OK;
}

static status mirror_check(const struct pir_shape *shape, struct error *error)
{
    bool prepared = shape->rows == MIRROR_ROWS && shape->code.degree == 77;
    return prepared ? OK : FAIL(error, ERR_INVALID, "wrong code");
}

static uint64_t mirror_codeword_rows(const struct pir_shape *shape)
{
    return 2 * shape->rows;
}

static size_t mirror_widest_row(const struct pir_shape *shape)
{
    (void)shape;
    return MIRROR_ROW_BYTES;
}

static void mirror_encode(const struct pir_shape *shape, const uint8_t *const *rows,
                          uint8_t *const *codeword, size_t bytes)
{
    for (size_t i = 0; i < shape->rows; i++) {
        memcpy(codeword[i], rows[i], bytes);
        memcpy(codeword[2 * shape->rows - 1 - i], rows[i], bytes);
    }
}

/* A scheme with a code: a codeword is its rows, and then the same rows backwards. */
static const struct pir_scheme mirror = {
    .id = MIRROR,
    .name = "mirror",
    .code = &(const struct pir_code){.codeword_rows = mirror_codeword_rows,
                                     .widest_row = mirror_widest_row,
                                     .encode = mirror_encode},
    .prepare = mirror_prepare,
    .check = mirror_check,
    .query_bytes = query_bytes,
    .answer_bytes = answer_bytes,
};

const struct pir_scheme *made_up_by_id(uint32_t id) __asm__("__wrap_pir_scheme_by_id");
const struct pir_scheme *made_up_by_name(const char *name) __asm__("__wrap_pir_scheme_by_name");

const struct pir_scheme *made_up_by_id(uint32_t id)
{
    return id == NARROW ? &narrow : id == MIRROR ? &mirror : NULL;
}

const struct pir_scheme *made_up_by_name(const char *name)
{
    return strcmp(name, narrow.name) == 0   ? &narrow
           : strcmp(name, mirror.name) == 0 ? &mirror
                                            : NULL;
}

/* The slot that holds a row: under `mirror`, its second copy. */
static uint64_t slot_of(const struct manifest *manifest, uint64_t row)
{
    if (manifest->scheme == &narrow)
        return row;
    return (row % manifest->stripes + 1) * 2 * MIRROR_ROWS - 1 - row / manifest->stripes;
}

struct search {
    const struct buffer *key;
    size_t found;
};

static status count_match(void *context, const uint8_t *body, size_t size, struct error *error)
{
    (void)error;
    struct search *search = context;
    ismr_text values[2];
    ck_assert(entry_decode(body, size, values, 2));
    search->found += values[0].size == search->key->size &&
                     memcmp(values[0].data, search->key->data, values[0].size) == 0;
    return OK;
}

/* Finds every key where the manifest says that it is, in slots that are signed. */
static void find_every_key(const struct version *version)
{
    const struct manifest *manifest = &version->draft.manifest;
    ck_assert_uint_eq(version->slots.size, manifest->slots * manifest->shape.row_bytes);
    for (int i = 0; i < KEYS; i++) {
        SCOPED(buffer_free) struct buffer key = {0}, window = {0};
        char text[16];
        ASSERT_OK(buffer_append(&key, text, (size_t)snprintf(text, sizeof text, "key%d", i), &err));
        uint32_t start = manifest_locate(manifest, key_hash(manifest->fields->salt.data, &key));
        for (uint32_t row = start; row < start + manifest->fields->window; row++) {
            uint64_t index = slot_of(manifest, row);
            const uint8_t *slot = version->slots.data + index * manifest->shape.row_bytes;
            ck_assert(slot_verify(manifest, index, slot));
            ASSERT_OK(buffer_append(&window, slot, manifest->row_bytes, &err));
        }
        struct search search = {&key, 0};
        ASSERT_OK(rows_parse(window.data, manifest->fields->window, manifest->row_bytes,
                             count_match, &search, &err));
        ck_assert_uint_eq(search.found, 1);
    }
}

START_TEST(a_table_takes_the_width_that_its_scheme_allows)
{
    SCOPED(version_free) struct version version = {0};
    version_build(&version, NARROW, false);
    const struct manifest *manifest = &version.draft.manifest;
    ck_assert_ptr_eq(manifest->scheme, &narrow);
    ck_assert_uint_eq(manifest->shape.row_bytes, NARROW_ROW_BYTES);
    ck_assert_ptr_null(manifest->fields->code);
    ismr_published costs = draft_costs(&version.draft);
    ck_assert_str_eq(costs.pir, "narrow");
    ck_assert_uint_eq(costs.hint_bytes, 0);
    find_every_key(&version);
}
END_TEST

START_TEST(a_table_is_stored_in_the_code_of_its_scheme)
{
    SCOPED(version_free) struct version version = {0};
    version_build(&version, MIRROR, false);
    const struct manifest *manifest = &version.draft.manifest;
    ck_assert_ptr_eq(manifest->scheme, &mirror);
    ck_assert_uint_le(manifest->shape.row_bytes, MIRROR_ROW_BYTES);
    ck_assert_uint_gt(manifest->stripes, 1);
    ck_assert_uint_eq(manifest->slots, 2 * (uint64_t)manifest->fields->rows);
    find_every_key(&version);
}
END_TEST

START_TEST(only_a_single_server_scheme_may_have_no_threshold)
{
    SCOPED(version_free) struct version version = {0};
    version_build(&version, (uint32_t)_i, false);
    Ismr__Manifest fields = *version.draft.manifest.fields;
    fields.collude = 0;
    ck_assert_int_eq(version_sign_and_open(&version, &fields), _i == NARROW ? OK : ERR_CORRUPT);
}
END_TEST

START_TEST(a_store_is_read_at_the_width_that_the_scheme_allows)
{
    struct record record = {.server_count = 3, .now = {.slots = 1000, .collude = 1}};
    struct plan plan;
    for (record.now.slot_bytes = 128; record.now.slot_bytes <= 2048; record.now.slot_bytes *= 4) {
        ASSERT_OK(plan_choose(&plan, &record, record.now.slots, "narrow", 1, true, false, &err));
        ck_assert_ptr_eq(plan.scheme, &narrow);
        ck_assert_uint_eq(plan.shape.servers, 1);
        ck_assert_uint_eq(plan.shape.row_bytes, NARROW_ROW_BYTES);
        ck_assert_uint_eq(plan.unit_slots * record.now.slot_bytes,
                          plan.unit_rows * NARROW_ROW_BYTES);
    }
    ck_assert_int_eq(plan_choose(&plan, &record, record.now.slots, "mirror", 1, true, false, &err),
                     ERR_INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_table_takes_the_width_that_its_scheme_allows);
    tcase_add_test(tests, a_table_is_stored_in_the_code_of_its_scheme);
    tcase_add_loop_test(tests, only_a_single_server_scheme_may_have_no_threshold, NARROW,
                        MIRROR + 1);
    tcase_add_test(tests, a_store_is_read_at_the_width_that_the_scheme_allows);
}
