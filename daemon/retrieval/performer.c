#include "daemon/retrieval/performer.h"

#include "common/base/scope.h"
#include "daemon/memory/declared.h"
#include "daemon/retrieval/part_maker.h"
#include "daemon/retrieval/row_scan.h"

/* A batch is scanned in pieces of this much for each thread, so that a stop is soon noticed. */
#define HINT_PIECE_BYTES (32 * MIB)

static status examine_matrix(const Ismr__Portions *portions, const Ismr__Matrix *named,
                             struct task_matrix *matrix, struct error *error)
{
    TRY(portions_check(portions, error));
    if (!named || !(matrix->scheme = pir_scheme_by_id(named->pir_scheme)) ||
        !matrix->scheme->answer)
        return FAIL(error, ERR_INVALID, "the task's retrieval scheme is unknown here; upgrade");
    if (named->row_bytes == 0 || portions_run_bytes(portions) % named->row_bytes != 0)
        return FAIL(error, ERR_INVALID, "the task's rows do not fit its runs");
    matrix->shape = (struct pir_shape){
        .rows = named->rows, .row_bytes = named->row_bytes, .batch = named->batch};
    memcpy(matrix->shape.id, portions->memory.data, ID_BYTES);
    matrix->live = named->live_runs;
    return check_served_matrix(matrix->scheme, &matrix->shape, error);
}

static bool is_sound_scan(const Ismr__Scan *scan, const struct task_matrix *matrix)
{
    const struct pir_scheme *scheme = matrix->scheme;
    bool sound = scan->n_queries > 0 ? scan->n_queries <= MAX_SCAN_QUERIES : scheme->hint != NULL;
    for (size_t i = 0; sound && i < scan->n_queries; i++)
        sound = scan->queries[i].len == scheme->query_bytes(&matrix->shape) &&
                (!scheme->packing ||
                 scheme->packing->check_query(&matrix->shape, scan->queries[i].data));
    return sound;
}

static bool is_sound_pack(const Ismr__PackParts *pack, const struct task_matrix *matrix)
{
    const struct pir_packing *packing = matrix->scheme->packing;
    bool sound = packing && pack->n_parts <= packing->parts(&matrix->shape);
    for (size_t i = 0; sound && i < pack->n_parts; i++)
        sound = pack->parts[i] < packing->parts(&matrix->shape);
    return sound;
}

status task_examine(const Ismr__Task *task, struct task_matrix *matrix, size_t *record_bytes,
                    struct error *error)
{
    bool scans = task->body_case == ISMR__TASK__BODY_SCAN;
    TRY(examine_matrix(task->portions, scans ? task->scan->matrix : task->pack->matrix, matrix,
                       error));
    if (scans ? !is_sound_scan(task->scan, matrix) : !is_sound_pack(task->pack, matrix))
        return FAIL(error, ERR_INVALID, "the task is ill-formed");
    if (!scans)
        *record_bytes = part_record_bytes(matrix->scheme, &matrix->shape);
    else if (task->scan->n_queries > 0)
        *record_bytes = pir_sum_bytes(matrix->scheme, &matrix->shape);
    else
        *record_bytes = matrix->scheme->hint_bytes(&matrix->shape);
    return OK;
}

static status scan_batch(const struct performer *performer, const struct row_scan *scan,
                         const struct loader *loader, struct error *error)
{
    size_t run_bytes = portions_run_bytes(loader->portions);
    size_t piece = scan->queries ? row_scan_piece_runs(run_bytes, scan->shape.row_bytes,
                                                       scan->count, scan->threads)
                                 : divide_up(scan->threads * HINT_PIECE_BYTES, run_bytes);
    for (size_t first = 0, count; first < loader->count; first += count) {
        if (*performer->stop)
            return FAIL(error, ERR_UNAVAILABLE, "the scan was called off");
        count = min64(piece, loader->count - first);
        TRY(row_scan_add_loaded(scan, loader, first, count, error));
        performer->counters->scanned_bytes += count * run_bytes;
    }
    return OK;
}

static status perform_scan(const struct performer *performer, const Ismr__Task *task,
                           const struct task_matrix *matrix, size_t record_bytes,
                           struct error *error)
{
    size_t count = max64(task->scan->n_queries, 1);
    SCOPED(free_pointer) uint8_t *records = scoped_calloc(count, record_bytes);
    if (!records)
        return FAIL_MEMORY(error);
    const uint8_t *queries[MAX_SCAN_QUERIES];
    uint8_t *sums[MAX_SCAN_QUERIES];
    for (size_t i = 0; i < count; i++) {
        queries[i] = task->scan->n_queries > 0 ? task->scan->queries[i].data : NULL;
        sums[i] = records + i * record_bytes;
    }
    struct row_scan scan = {.live = matrix->live,
                            .scheme = matrix->scheme,
                            .shape = matrix->shape,
                            .threads = (unsigned)performer->options->threads,
                            .activity = performer->activity,
                            .queries = task->scan->n_queries > 0 ? queries : NULL,
                            .sums = sums,
                            .count = count};
    SCOPED(loader_close) struct loader loader = {performer->disk, task->portions, .passing = false};
    if (task->scan->whole_share)
        copies_forget_others(performer->disk, task->portions);
    do {
        TRY(loader_next(&loader, error));
        TRY(scan_batch(performer, &scan, &loader, error));
    } while (loader.count > 0);
    for (size_t i = 0; i < count; i++)
        TRY(performer->emit(performer->context, sums[i], error));
    return OK;
}

status task_perform(const struct performer *performer, const Ismr__Task *task, struct error *error)
{
    struct task_matrix matrix;
    size_t record_bytes;
    TRY(task_examine(task, &matrix, &record_bytes, error));
    return task->body_case == ISMR__TASK__BODY_SCAN
               ? perform_scan(performer, task, &matrix, record_bytes, error)
               : make_parts_of(performer, task, &matrix, error);
}
