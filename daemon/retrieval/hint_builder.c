#include "daemon/retrieval/hint_builder.h"

#include "common/base/scope.h"
#include "daemon/retrieval/row_scan.h"

static bool is_table(const struct hint *hint)
{
    return hint->snapshot.meta->settings->kind == ISMR__KIND__KIND_TABLE;
}

static void load(struct hint *hint)
{
    const Ismr__Meta *meta = hint->snapshot.meta;
    SCOPED(message_release) Ismr__HintRecord *record = NULL;
    char path[PATH_MAX];
    struct error ignored;
    if (memory_path(hint->memory, HINT_FILE, path, &ignored) != OK ||
        record_read(path, &ismr__hint_record__descriptor,
                    hint->memory->registry->options->hint_bytes + KIB, &record, &ignored) != OK ||
        !same_bytes(record->instance, meta->instance.data, meta->instance.len) ||
        record->generation != meta->generation)
        return;
    hint->file_taken = true;
    hint->complete = record->pir_scheme == hint->matrix.scheme->id &&
                     record->row_bytes == hint->matrix.shape.row_bytes &&
                     record->hint.len == hint->size;
    if (hint->complete)
        memcpy(hint->data, record->hint.data, hint->size);
}

static void save(const struct hint *hint)
{
    Ismr__HintRecord record = ISMR__HINT_RECORD__INIT;
    record.format = DISK_FORMAT;
    record.instance = hint->snapshot.meta->instance;
    record.generation = hint->snapshot.meta->generation;
    record.pir_scheme = hint->matrix.scheme->id;
    record.row_bytes = (uint32_t)hint->matrix.shape.row_bytes;
    record.hint = message_bytes(hint->data, hint->size);
    char path[PATH_MAX];
    struct error ignored;
    if (memory_path(hint->memory, HINT_FILE, path, &ignored) == OK)
        ignore(record_write(path, &record.base, FILE_CACHE, &ignored));
}

status hint_advance(struct hint *hint)
{
    struct registry *registry = hint->memory->registry;
    if (!hint->snapshot.meta) {
        TRY(snapshot_open(&hint->snapshot, hint->volume, &hint->error));
        if (hint->snapshot.meta->generation != hint->generation)
            return ERR_NOT_FOUND;
        if (is_table(hint))
            load(hint);
        if (hint->complete)
            return OK;
        memset(hint->data, 0, hint->size);
        registry->counters->hints++;
    }
    struct row_scan scan = {.snapshot = &hint->snapshot,
                            .scheme = hint->matrix.scheme,
                            .shape = hint->matrix.shape,
                            .threads = (unsigned)registry->options->threads,
                            .activity = &hint->job.queue->activity,
                            .sums = &hint->data,
                            .count = 1};
    /* Narrow rows cost more than their bytes, so a piece is bounded in rows as well. */
    size_t bytes = scan.threads * min64(8 * MIB, 16 * KIB * scan.shape.row_bytes);
    size_t runs = min64(divide_up(bytes, hint->snapshot.layout.run_bytes),
                        hint->snapshot.runs - hint->cursor);
    TRY(row_scan_add(&scan, hint->cursor, runs, &hint->error));
    registry->counters->scanned_bytes += runs * hint->snapshot.layout.run_bytes;
    hint->cursor += runs;
    hint->complete = hint->cursor == hint->snapshot.runs;
    if (hint->complete && is_table(hint) && (hint->by_owner || !hint->file_taken))
        save(hint);
    return OK;
}
