#include "daemon/retrieval/packing_builder.h"

#include <errno.h>
#include <sys/mman.h>

#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "daemon/base/log.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/part_maker.h"

/* A piece starts no part after this long, so that other hints and packings get their turns. */
#define PIECE_NS UINT64_C(500000000)
#define QUIET_NS UINT64_C(10000000000)

struct piece {
    struct builder *builder;
    struct activity *activity;
    const uint8_t *const *rows;
    size_t parts;
    uint64_t end_ns;
    atomic_size_t next_part;
    atomic_bool failed;
    struct error *error;
};

struct task {
    struct piece *piece;
    void *scratch;
};

static status make_parts(void *context, struct error *error)
{
    const struct task *task = context;
    struct piece *piece = task->piece;
    struct builder *builder = piece->builder;
    const struct matrix *matrix = &builder->matrix;
    for (size_t part; (part = piece->next_part++) < piece->parts;) {
        if (!matrix->scheme->packing->make_part(&matrix->shape, piece->rows, part,
                                                builder_data(builder), task->scratch))
            return FAIL(error, ERR_UNAVAILABLE, "%s failed to preprocess these rows",
                        matrix->scheme->name);
        builder->packed += builder->size / piece->parts;
        if (piece->failed || builder->memory->registry->work->stopping ||
            uv_hrtime() > piece->end_ns)
            break;
    }
    return OK;
}

static size_t scratch_bytes(const struct matrix *matrix)
{
    return max64(matrix->scheme->packing->scratch_bytes(&matrix->shape), 1);
}

/* The scratch space is a map of its own, so that the heap does not keep it afterwards. */
static status work_on(struct piece *piece, struct error *error)
{
    size_t size = scratch_bytes(&piece->builder->matrix);
    struct task task = {
        piece, mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)};
    if (task.scratch == MAP_FAILED)
        return FAIL_MEMORY(error);
    madvise(task.scratch, size, MADV_HUGEPAGE);
    status result = view_visit(&piece->builder->view, make_parts, &task, error);
    munmap(task.scratch, size);
    return result;
}

static void run_task(void *context, unsigned worker, size_t index)
{
    (void)worker, (void)index;
    struct piece *piece = context;
    struct error error;
    struct runner runner;
    activity_enter(piece->activity, &runner);
    if (work_on(piece, &error) != OK && !atomic_exchange(&piece->failed, true))
        *piece->error = error;
    activity_leave(piece->activity, &runner);
}

static void find_rows(const struct builder *builder, const uint8_t **rows)
{
    const struct matrix *matrix = &builder->matrix;
    size_t in_run = matrix->run_bytes / matrix->shape.row_bytes;
    for (uint64_t row = 0; row < matrix->shape.rows; row++)
        if (row % in_run == 0)
            view_find_runs(&builder->view, matrix->live, row / in_run, 1, &rows[row]);
        else
            rows[row] = rows[row - 1] + matrix->shape.row_bytes;
}

static status make_piece(struct builder *builder, size_t parts, struct activity *activity,
                         struct error *error)
{
    const struct matrix *matrix = &builder->matrix;
    SCOPED(free_pointer) const uint8_t **rows = scoped_calloc(matrix->shape.rows, sizeof *rows);
    if (!rows)
        return FAIL_MEMORY(error);
    find_rows(builder, rows);
    struct piece piece = {.builder = builder,
                          .activity = activity,
                          .rows = rows,
                          .parts = parts,
                          .end_ns = uv_hrtime() + PIECE_NS,
                          .next_part = builder->done,
                          .error = error};
    uint64_t workers =
        min64(part_threads(builder->memory->registry->options, matrix->scheme, &matrix->shape),
              parts - builder->done);
    parallel_for((unsigned)workers, workers, run_task, &piece);
    builder->done = min64(piece.next_part, parts);
    return piece.failed ? error->status : OK;
}

static status start_computing(struct builder *builder, struct error *error)
{
    const struct matrix *matrix = &builder->matrix;
    TRY(view_open(&builder->view, matrix->contents, matrix->generation, error));
    if (!builder->heap)
        TRY(packing_create(&builder->file, matrix->contents, matrix->generation, builder->size,
                           matrix->of_table, error));
    builder->computing = true;
    builder->memory->registry->counters->packings++;
    return OK;
}

static status compute(struct builder *builder, struct activity *activity, struct error *error)
{
    size_t parts = builder->matrix.scheme->packing->parts(&builder->matrix.shape);
    if (!builder->computing)
        TRY(start_computing(builder, error));
    if (builder->done < parts && view_portions(&builder->view)) {
        bool done = false;
        TRY(builder_divide(builder, activity, &done, error));
        builder->done = done ? parts : 0;
        return OK;
    }
    if (builder->done < parts)
        return make_piece(builder, parts, activity, error);
    if (!builder->matrix.of_table) {
        builder->complete = true;
        return OK;
    }
    status result = packing_settle(builder->file, &builder->complete, error);
    /* A file that cannot be read back is the disk's failure, and no damage to the memory. */
    return result == ERR_CORRUPT ? error->status = ERR_UNAVAILABLE : result;
}

static status load(struct builder *builder, struct error *error)
{
    const struct matrix *matrix = &builder->matrix;
    if (!builder->file)
        TRY(packing_open(&builder->file, matrix->contents, matrix->generation, builder->size,
                         error));
    return packing_settle(builder->file, &builder->complete, error);
}

/* Each query tries again, so readers could otherwise flood the log. */
static void log_failure(const struct builder *builder, const struct error *error)
{
    static _Atomic uint64_t quiet_until_ns;
    if (uv_hrtime() < quiet_until_ns)
        return;
    quiet_until_ns = uv_hrtime() + QUIET_NS;
    log_line("memory %s: %s", builder->memory->name, error->message);
}

status packing_builder_advance(struct builder *builder, struct activity *activity,
                               struct error *error)
{
    if (builder->matrix.of_table && !builder->computing) {
        status result = load(builder, error);
        if (result != ERR_CORRUPT)
            return result;
        if (error->system != ENOENT)
            log_line("memory %s: %s; it will be made again", builder->memory->name, error->message);
        packing_discard(&builder->file);
    }
    status result = compute(builder, activity, error);
    if (result != OK)
        packing_discard(&builder->file);
    if (result != OK && result != ERR_NOT_FOUND)
        log_failure(builder, error);
    return result;
}
