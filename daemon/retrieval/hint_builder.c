#include "daemon/retrieval/hint_builder.h"

#include "common/base/scope.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/row_scan.h"

/* A store changes too often for its hint to be worth saving. */
static bool is_saved(const struct builder *builder)
{
    return builder->matrix.of_table && !builder->matrix.live;
}

static void load(struct builder *builder)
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
        memcpy(builder->heap, record->hint.data, builder->size);
}

static void save(const struct builder *builder)
{
    Ismr__HintRecord record = ISMR__HINT_RECORD__INIT;
    record.pir_scheme = builder->matrix.scheme->id;
    record.row_bytes = (uint32_t)builder->matrix.shape.row_bytes;
    record.hint = message_bytes(builder->heap, builder->size);
    storage_save_hint(builder->memory->storage, &builder->view, &record);
}

static status scan_piece(struct builder *builder, struct activity *activity, struct error *error)
{
    struct registry *registry = builder->memory->registry;
    const struct view *view = &builder->view;
    struct row_scan scan = {.view = view,
                            .live = builder->matrix.live,
                            .scheme = builder->matrix.scheme,
                            .shape = builder->matrix.shape,
                            .threads = (unsigned)registry->options->threads,
                            .activity = activity,
                            .sums = &builder->heap,
                            .count = 1};
    /* Narrow rows cost more than their bytes, so a piece is bounded in rows as well. */
    size_t bytes = scan.threads * min64(8 * MIB, 16 * KIB * scan.shape.row_bytes);
    size_t runs = min64(divide_up(bytes, view->run_bytes), builder->matrix.runs - builder->done);
    TRY(row_scan_add(&scan, builder->done, runs, error));
    registry->counters->scanned_bytes += runs * view->run_bytes;
    builder->done += runs;
    builder->complete = builder->done == builder->matrix.runs;
    return OK;
}

status hint_builder_advance(struct builder *builder, struct activity *activity, struct error *error)
{
    struct registry *registry = builder->memory->registry;
    struct view *view = &builder->view;
    if (!view->meta) {
        TRY(view_open(view, builder->matrix.contents, builder->matrix.generation, error));
        if (is_saved(builder))
            load(builder);
        if (builder->complete)
            return OK;
        memset(builder->heap, 0, builder->size);
        builder->computing = true;
        registry->counters->hints++;
    }
    TRY(view_portions(view) ? builder_divide(builder, activity, &builder->complete, error)
                            : scan_piece(builder, activity, error));
    if (builder->complete && is_saved(builder) && (builder->by_owner || !builder->found_saved))
        save(builder);
    return OK;
}
