#include "daemon/retrieval/row_scan.h"

#include <stdatomic.h>

#include "common/base/parallel.h"
#include "common/base/scope.h"

/* Every thread but the first adds to spare sums of its own, which are merged at the end. Fewer
 * threads are used if the spare sums would take more than this. */
#define SPARE_BYTES (48 * MIB)
#define ROWS_A_CALL 4096
/* Schemes that sort a call's rows among their queries slow down in calls of fewer rows than this,
 * unless those have LONG_CALL_BYTES. */
#define LONG_CALL_ROWS 2048
#define LONG_CALL_BYTES (64 * MIB)

struct piece {
    const struct row_scan *scan;
    const uint8_t **runs;
    const uint8_t *packing; /* unless NULL, the rows are its extra ones, and lie in no runs */
    /* Unless NULL, the runs are these of that loader's, and need not follow each other. */
    const struct loader *loader;
    const struct loaded_run *loaded;
    size_t rows_a_run, sum_bytes;
    uint64_t first_row, rows, rows_a_task;
    uint8_t *spare;
    atomic_bool failed;
    struct error *error;
};

struct task {
    struct piece *piece;
    unsigned worker;
    uint64_t from, to; /* rows, counted from the piece's first */
};

static uint8_t *sum_of(const struct piece *piece, unsigned worker, size_t index)
{
    if (worker == 0)
        return piece->scan->sums[index];
    return piece->spare + ((worker - 1) * piece->scan->count + index) * piece->sum_bytes;
}

static bool add_rows(const struct task *task, const struct pir_rows *rows)
{
    const struct row_scan *scan = task->piece->scan;
    if (!scan->queries)
        return scan->scheme->hint(&scan->shape, rows, sum_of(task->piece, task->worker, 0));
    for (size_t first = 0; first < scan->count; first += MAX_QUERIES) {
        uint8_t *sums[MAX_QUERIES];
        size_t count = min64(scan->count - first, MAX_QUERIES);
        for (size_t i = 0; i < count; i++)
            sums[i] = sum_of(task->piece, task->worker, first + i);
        if (!scan->scheme->answer(&scan->shape, rows, scan->queries + first, sums, count))
            return false;
    }
    return true;
}

static void find_rows(const struct piece *piece, uint64_t at, size_t count, const uint8_t **row)
{
    const struct pir_shape *shape = &piece->scan->shape;
    if (piece->packing) {
        for (size_t i = 0; i < count; i++)
            row[i] = piece->scan->scheme->packing->extra_row(
                shape, piece->packing, piece->first_row - shape->rows + at + i);
        return;
    }
    size_t run = at / piece->rows_a_run, within = at % piece->rows_a_run;
    for (size_t i = 0; i < count; i++) {
        row[i] = (piece->loaded ? piece->loaded[run].data : piece->runs[run]) +
                 within * shape->row_bytes;
        if (++within == piece->rows_a_run)
            run++, within = 0;
    }
}

static uint64_t position_of(const struct piece *piece, size_t run)
{
    return piece->scan->live ? piece->loaded[run].rank : piece->loaded[run].number;
}

/* Cuts a call short where the loaded runs have a gap, and gives the number of its first row. */
static uint64_t cut_at_gap(const struct piece *piece, uint64_t at, size_t *count)
{
    size_t first = at / piece->rows_a_run, end = first + 1;
    while (end * piece->rows_a_run < at + *count &&
           position_of(piece, end) == position_of(piece, end - 1) + 1)
        end++;
    *count = min64(*count, end * piece->rows_a_run - at);
    return min64(position_of(piece, first), piece->scan->shape.rows) * piece->rows_a_run +
           at % piece->rows_a_run;
}

static status scan_rows(void *context, struct error *error)
{
    const struct task *task = context;
    const struct piece *piece = task->piece;
    uint64_t matrix_rows = piece->scan->shape.rows;
    const uint8_t *row[ROWS_A_CALL];
    size_t count;
    for (uint64_t at = task->from; at < task->to; at += count) {
        count = min64(task->to - at, ROWS_A_CALL);
        struct pir_rows rows = {row, piece->first_row + at, count};
        if (piece->loaded) {
            rows.first = cut_at_gap(piece, at, &count);
            rows.count = min64(count, matrix_rows - min64(rows.first, matrix_rows));
        }
        find_rows(piece, at, rows.count, row);
        if (rows.count > 0 && !add_rows(task, &rows))
            return FAIL_MEMORY(error);
    }
    return OK;
}

static void run_task(void *context, unsigned worker, size_t index)
{
    struct piece *piece = context;
    uint64_t from = index * piece->rows_a_task;
    struct task task = {piece, worker, from, min64(from + piece->rows_a_task, piece->rows)};
    struct error error;
    struct runner runner;
    activity_enter(piece->scan->activity, &runner);
    status result = piece->packing  ? packing_visit(scan_rows, &task, &error)
                    : piece->loader ? loaded_visit(piece->loader, scan_rows, &task, &error)
                                    : view_visit(piece->scan->view, scan_rows, &task, &error);
    if (result != OK && !atomic_exchange(&piece->failed, true))
        *piece->error = error;
    activity_leave(piece->scan->activity, &runner);
}

static size_t long_call_bytes(size_t row_bytes)
{
    return min64(LONG_CALL_ROWS * row_bytes, LONG_CALL_BYTES);
}

/* Several tasks for each thread even out their speeds, but a scan's calls must stay long. */
static uint64_t tasks_a_worker(const struct piece *piece, uint64_t workers)
{
    size_t row_bytes = piece->scan->shape.row_bytes;
    uint64_t long_calls = piece->rows * row_bytes / workers / long_call_bytes(row_bytes);
    return workers == 1 ? 1 : piece->scan->queries ? max64(min64(long_calls, 4), 1) : 4;
}

static status scan_piece(struct piece *piece)
{
    const struct row_scan *scan = piece->scan;
    const struct pir_shape *shape = &scan->shape;
    piece->sum_bytes =
        scan->queries ? pir_sum_bytes(scan->scheme, shape) : scan->scheme->hint_bytes(shape);

    /* A task is long enough to be worth waking a thread for, and is a multiple of the band of rows
     * that the kernels take at a time. */
    size_t all_sums = scan->count * piece->sum_bytes, band = scan->queries ? 16 : 256;
    uint64_t workers = min64(scan->threads, 1 + SPARE_BYTES / all_sums);
    uint64_t least = scan->queries ? 4 * MIB / scan->count / shape->row_bytes : 1;
    uint64_t share = divide_up(piece->rows, workers * tasks_a_worker(piece, workers));
    piece->rows_a_task = divide_up(max64(max64(share, least), 1), band) * band;
    size_t tasks = divide_up(piece->rows, piece->rows_a_task);
    workers = min64(workers, tasks);

    SCOPED(free_pointer) uint8_t *spare = workers > 1 ? calloc(workers - 1, all_sums) : NULL;
    piece->spare = spare;
    if (!spare)
        workers = 1;
    parallel_for((unsigned)workers, tasks, run_task, piece);
    if (piece->failed)
        return piece->error->status;
    for (unsigned worker = 1; worker < workers; worker++)
        for (size_t i = 0; i < scan->count; i++)
            scan->scheme->merge(scan->sums[i], sum_of(piece, worker, i), piece->sum_bytes);
    return OK;
}

status row_scan_add(const struct row_scan *scan, uint64_t first, size_t runs, struct error *error)
{
    const struct pir_shape *shape = &scan->shape;
    SCOPED(free_pointer) const uint8_t **found = malloc(max64(runs, 1) * sizeof *found);
    if (!found)
        return FAIL_MEMORY(error);
    view_find_runs(scan->view, scan->live, first, runs, found);

    struct piece piece = {.scan = scan, .runs = found, .error = error};
    piece.rows_a_run = scan->view->run_bytes / shape->row_bytes;
    piece.first_row = first * piece.rows_a_run;
    piece.rows = min64(runs * piece.rows_a_run, shape->rows - piece.first_row);
    return scan_piece(&piece);
}

status row_scan_add_loaded(const struct row_scan *scan, const struct loader *loader, size_t first,
                           size_t count, struct error *error)
{
    struct piece piece = {
        .scan = scan, .loader = loader, .loaded = loader->runs + first, .error = error};
    piece.rows_a_run = portions_run_bytes(loader->portions) / scan->shape.row_bytes;
    piece.rows = count * piece.rows_a_run;
    return scan_piece(&piece);
}

status row_scan_add_extra(const struct row_scan *scan, const uint8_t *packing, uint64_t first,
                          uint64_t count, struct error *error)
{
    return scan_piece(&(struct piece){.scan = scan,
                                      .packing = packing,
                                      .first_row = scan->shape.rows + first,
                                      .rows = count,
                                      .error = error});
}

uint64_t row_scan_piece_runs(size_t run_bytes, size_t row_bytes, size_t queries, unsigned threads)
{
    return divide_up(threads * max64(512 * MIB / (queries + 3), long_call_bytes(row_bytes)),
                     run_bytes);
}
