#include "daemon/retrieval/hint_builder.h"

#include "common/base/scope.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/row_scan.h"

/* A store changes too often for its hint to be worth saving. */
static bool is_saved(const struct hint_builder *builder)
{
    return builder->view.meta->settings->kind == ISMR__KIND__KIND_TABLE && !builder->matrix.live;
}

static void load(struct hint_builder *builder)
{
    const struct memory *memory = builder->memory;
    SCOPED(message_release)
    Ismr__HintRecord *record = storage_load_hint(memory->storage, &builder->view,
                                                 memory->registry->options->hint_bytes + KIB);
    if (!record)
        return;
    builder->found_saved = true;
    builder->complete = record->pir_scheme == builder->matrix.scheme->id &&
                        record->row_bytes == builder->matrix.shape.row_bytes &&
                        record->hint.len == builder->size;
    if (builder->complete)
        memcpy(builder->data, record->hint.data, builder->size);
}

static void save(const struct hint_builder *builder)
{
    Ismr__HintRecord record = ISMR__HINT_RECORD__INIT;
    record.pir_scheme = builder->matrix.scheme->id;
    record.row_bytes = (uint32_t)builder->matrix.shape.row_bytes;
    record.hint = message_bytes(builder->data, builder->size);
    storage_save_hint(builder->memory->storage, &builder->view, &record);
}

status hint_builder_advance(struct hint_builder *builder, struct activity *activity,
                            struct error *error)
{
    struct registry *registry = builder->memory->registry;
    struct view *view = &builder->view;
    if (!view->meta) {
        TRY(view_open(view, builder->contents, NULL, error));
        if (view->meta->generation != builder->generation)
            return ERR_NOT_FOUND;
        if (is_saved(builder))
            load(builder);
        if (builder->complete)
            return OK;
        memset(builder->data, 0, builder->size);
        registry->counters->hints++;
    }
    struct row_scan scan = {.view = view,
                            .live = builder->matrix.live,
                            .scheme = builder->matrix.scheme,
                            .shape = builder->matrix.shape,
                            .threads = (unsigned)registry->options->threads,
                            .activity = activity,
                            .sums = &builder->data,
                            .count = 1};
    /* Narrow rows cost more than their bytes, so a piece is bounded in rows as well. */
    size_t bytes = scan.threads * min64(8 * MIB, 16 * KIB * scan.shape.row_bytes);
    size_t runs =
        min64(divide_up(bytes, view->run_bytes), builder->matrix.runs - builder->runs_done);
    TRY(row_scan_add(&scan, builder->runs_done, runs, error));
    registry->counters->scanned_bytes += runs * view->run_bytes;
    builder->runs_done += runs;
    builder->complete = builder->runs_done == builder->matrix.runs;
    if (builder->complete && is_saved(builder) && (builder->by_owner || !builder->found_saved))
        save(builder);
    return OK;
}
