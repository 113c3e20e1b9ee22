#include "client/lib/table/updater/rebuild.h"

#include "client/lib/table/format/rows.h"
#include "client/lib/table/updater/read_slots.h"
#include "common/base/scope.h"

/* A table that has outgrown its rows once is likely to grow on. */
#define SPARE 16

struct rebuild {
    struct changes *changes;
    struct buffer pending; /* for rows_parse_next */
    /* Under a scheme with a code, the rows wait here, as they come codeword by codeword. */
    struct scratch rows;
};

static void rebuild_end(struct rebuild *rebuild)
{
    buffer_free(&rebuild->pending);
    scratch_close(&rebuild->rows);
}

static status take_entry(void *context, const uint8_t *body, size_t size, struct error *error)
{
    struct changes *changes = context;
    uint32_t hash;
    bool covered;
    TRY(changes_cover(changes, body, size, NULL, &hash, &covered, error));
    return covered ? OK : spill_add(&changes->draft.spill, hash, body, size, error);
}

static status take_row(void *context, uint64_t index, const uint8_t *row, struct error *error)
{
    (void)index;
    struct rebuild *rebuild = context;
    return rows_parse_next(&rebuild->pending, row, rebuild->changes->last.row_bytes, take_entry,
                           rebuild->changes, error);
}

static status set_row_aside(void *context, uint64_t index, const uint8_t *row, struct error *error)
{
    (void)index;
    struct rebuild *rebuild = context;
    return scratch_append(&rebuild->rows, rebuild->changes->draft.spill.path, row,
                          rebuild->changes->last.row_bytes, error);
}

static status read_codewords(struct rebuild *rebuild, struct error *error)
{
    const struct manifest *last = &rebuild->changes->last;
    const struct pir_code *code = last->scheme->code;
    uint64_t symbols = last->shape.rows, points = code->codeword_rows(&last->shape);
    SCOPED(spans_free) struct spans slots = {0};
    for (uint64_t i = 0; i < last->fields->rows; i++) {
        uint64_t slot = i / symbols * points + code->place_of(&last->shape, i % symbols);
        TRY(spans_add(&slots, (struct span){slot, 1, 1}, error));
    }
    TRY(table_read_slots(rebuild->changes->memory, last, &slots, set_row_aside, rebuild, error));

    SCOPED(buffer_free) struct buffer row = {0};
    TRY(buffer_resize(&row, last->row_bytes, error));
    for (uint64_t i = 0; i < last->fields->rows; i++) {
        uint64_t place = i % last->stripes * symbols + i / last->stripes;
        TRY(scratch_read(&rebuild->rows, place * row.size, row.data, row.size, error));
        TRY(take_row(rebuild, i, row.data, error));
    }
    return OK;
}

static status read_rows(struct rebuild *rebuild, struct error *error)
{
    const struct manifest *last = &rebuild->changes->last;
    SCOPED(spans_free) struct spans slots = {0};
    TRY(spans_add(&slots, (struct span){0, last->slots, 1}, error));
    return table_read_slots(rebuild->changes->memory, last, &slots, take_row, rebuild, error);
}

status rebuild_draft(struct changes *changes, struct error *error)
{
    const struct record *record = &changes->memory->record;
    if (!changes_can_hash(changes))
        return FAIL(error, ERR_INVALID,
                    "'%s' has no room for these changes, and a symmetric table that ismr 0.1.0 "
                    "published cannot be laid out anew without its input; publish it again",
                    record->name);
    SCOPED(rebuild_end) struct rebuild rebuild = {.changes = changes};
    TRY(changes->last.scheme->code ? read_codewords(&rebuild, error) : read_rows(&rebuild, error));

    Ismr__Manifest fields = changes->fields;
    fields.n_editions = 0;
    /* The keys of a plain table have all been normalised again, on this machine. */
    if (!changes->last.symmetric)
        fields.utf8proc = (char *)unicode_library();
    return draft_lay_out(&changes->draft, record, fields, SPARE, error);
}
