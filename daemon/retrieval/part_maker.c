#include "daemon/retrieval/part_maker.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>

#include "common/base/file.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

#define SCRATCH_BYTES (1024 * MIB)
/* Columns that take more than this are kept in a file. */
#define MOST_IN_MEMORY (256 * MIB)

/* A map with no name. All zeros is none. */
struct region {
    uint8_t *data;
    size_t size;
};

static void region_free(struct region *region)
{
    if (region->data)
        munmap(region->data, region->size);
    *region = (struct region){0};
}

static status region_map(struct region *region, size_t size, int fd, struct error *error)
{
    int flags = fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;
    void *data = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, fd, 0);
    if (data == MAP_FAILED)
        return FAIL_MEMORY(error);
    *region = (struct region){data, size};
    return OK;
}

static status region_in_file(struct region *region, size_t size, const char *directory,
                             struct error *error)
{
    char path[PATH_MAX];
    TRY(path_format(path, error, "%s/columns.XXXXXX", directory));
    SCOPED(close_fd) int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0 || unlink(path) != 0 || (errno = posix_fallocate(fd, 0, (off_t)size)) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot keep %zu bytes in %s for a packing", size,
                          directory);
    return region_map(region, size, fd, error);
}

static struct pir_part describe(const struct task_matrix *matrix, uint64_t part)
{
    return matrix->scheme->packing->describe_part(&matrix->shape, part);
}

size_t part_record_bytes(const struct pir_scheme *scheme, const struct pir_shape *shape)
{
    struct pir_part first = scheme->packing->describe_part(shape, 0);
    size_t bytes = 0;
    for (size_t i = 0; i < COUNT_OF(first.spans); i++)
        bytes += first.spans[i].count * first.spans[i].bytes;
    return bytes;
}

/* Copies a part between a packing and a record, in either direction. */
static void copy_spans(const struct pir_part *part, uint8_t *to, const uint8_t *from,
                       bool to_record)
{
    size_t in_record = 0;
    for (const struct pir_span *span = part->spans; span < part->spans + COUNT_OF(part->spans);
         span++) {
        for (size_t i = 0; i < span->count; i++, in_record += span->bytes) {
            size_t in_packing = span->offset + i * span->stride;
            memcpy(to + (to_record ? in_record : in_packing),
                   from + (to_record ? in_packing : in_record), span->bytes);
        }
    }
}

void part_place(const struct pir_scheme *scheme, const struct pir_shape *shape, size_t part,
                const uint8_t *record, uint8_t *packing)
{
    struct pir_part described = scheme->packing->describe_part(shape, part);
    copy_spans(&described, packing, record, false);
}

/* The columns that a part reads, of every row, are a *slab*. */
static bool starts_slab(const struct task_matrix *matrix, const uint64_t *parts, size_t index)
{
    return index == 0 || describe(matrix, parts[index]).first_column !=
                             describe(matrix, parts[index - 1]).first_column;
}

static size_t slab_bytes(const struct task_matrix *matrix)
{
    return matrix->shape.rows * describe(matrix, 0).columns;
}

size_t parts_in_one_pass(const struct options *options, const struct task_matrix *matrix,
                         const uint64_t *parts, size_t count)
{
    size_t most = max64(max64(options->cache_bytes, MOST_IN_MEMORY) / slab_bytes(matrix), 1);
    size_t taken = 0;
    for (size_t slabs = 0; taken < count; taken++)
        if ((slabs += starts_slab(matrix, parts, taken)) > most)
            break;
    return taken;
}

unsigned part_threads(const struct options *options, const struct pir_scheme *scheme,
                      const struct pir_shape *shape)
{
    size_t scratch = max64(scheme->packing->scratch_bytes(shape), 1);
    return (unsigned)min64(options->threads, max64(SCRATCH_BYTES / scratch, 1));
}

/* One pass over the memory, and the parts that it serves. */
struct pass {
    const struct performer *performer;
    const struct task_matrix *matrix;
    const uint64_t *parts;
    size_t count;
    struct loader loader;
    /* A row's worth of padding, and then the slabs. So a pointer to where a row would start, had it
     * all of its columns, still lies inside. */
    struct region slabs;
    struct region packing; /* of which only the parts that are being made take memory */
    size_t first;          /* of those parts */
    atomic_bool failed;
    struct error *error;
};

static void pass_free(struct pass *pass)
{
    loader_close(&pass->loader);
    region_free(&pass->slabs);
    region_free(&pass->packing);
}

static uint8_t *slab_of(const struct pass *pass, size_t index)
{
    size_t slabs = 0;
    for (size_t i = 1; i <= index; i++)
        slabs += starts_slab(pass->matrix, pass->parts, i);
    return pass->slabs.data + pass->matrix->shape.row_bytes + slabs * slab_bytes(pass->matrix);
}

static status gather_batch(void *context, struct error *error)
{
    (void)error;
    const struct pass *pass = context;
    const struct task_matrix *matrix = pass->matrix;
    size_t row_bytes = matrix->shape.row_bytes, width = describe(matrix, 0).columns;
    size_t rows_a_run = portions_run_bytes(pass->loader.portions) / row_bytes;
    for (size_t i = 0; i < pass->count; i++) {
        if (!starts_slab(matrix, pass->parts, i))
            continue;
        struct pir_part part = describe(matrix, pass->parts[i]);
        uint8_t *slab = slab_of(pass, i);
        for (size_t r = 0; r < pass->loader.count; r++) {
            const struct loaded_run *run = &pass->loader.runs[r];
            uint64_t position = matrix->live ? run->rank : run->number;
            uint64_t first = min64(position, matrix->shape.rows) * rows_a_run;
            for (uint64_t row = first; row < min64(first + rows_a_run, matrix->shape.rows); row++)
                memcpy(slab + row * width,
                       run->data + (row - first) * row_bytes + part.first_column, part.columns);
        }
    }
    return OK;
}

static status require_wanted(const struct pass *pass, struct error *error)
{
    return *pass->performer->stop ? FAIL(error, ERR_UNAVAILABLE, "the packing was called off") : OK;
}

static status gather(struct pass *pass, struct error *error)
{
    size_t size = pass->matrix->shape.row_bytes;
    for (size_t i = 0; i < pass->count; i++)
        size += starts_slab(pass->matrix, pass->parts, i) ? slab_bytes(pass->matrix) : 0;
    TRY(size <= MOST_IN_MEMORY + pass->matrix->shape.row_bytes
            ? region_map(&pass->slabs, size, -1, error)
            : region_in_file(&pass->slabs, size, pass->performer->options->data, error));
    do {
        TRY(require_wanted(pass, error));
        TRY(loader_next(&pass->loader, error));
        TRY(loaded_visit(&pass->loader, gather_batch, pass, error));
    } while (pass->loader.count > 0);
    return OK;
}

struct making {
    const struct pass *pass;
    uint64_t part;
    const uint8_t **rows;
    void *scratch;
};

static status make_part(void *context, struct error *error)
{
    const struct making *making = context;
    const struct task_matrix *matrix = making->pass->matrix;
    return matrix->scheme->packing->make_part(&matrix->shape, making->rows, making->part,
                                              making->pass->packing.data, making->scratch)
               ? OK
               : FAIL(error, ERR_UNAVAILABLE, "%s failed to preprocess these rows",
                      matrix->scheme->name);
}

static status make_one(const struct pass *pass, size_t index, struct error *error)
{
    const struct task_matrix *matrix = pass->matrix;
    SCOPED(region_free) struct region scratch = {0};
    SCOPED(free_pointer) const uint8_t **rows = scoped_calloc(matrix->shape.rows, sizeof *rows);
    if (!rows)
        return FAIL_MEMORY(error);
    TRY(region_map(&scratch, max64(matrix->scheme->packing->scratch_bytes(&matrix->shape), 1), -1,
                   error));
    madvise(scratch.data, scratch.size, MADV_HUGEPAGE);
    const uint8_t *start = slab_of(pass, index) - describe(matrix, pass->parts[index]).first_column;
    size_t width = describe(matrix, 0).columns;
    for (uint64_t row = 0; row < matrix->shape.rows; row++)
        rows[row] = start + row * width;
    struct making making = {pass, pass->parts[index], rows, scratch.data};
    status result = packing_visit(make_part, &making, error);
    /* A file of columns that cannot be read back is no damage to the memory. */
    return result == ERR_CORRUPT ? error->status = ERR_UNAVAILABLE : result;
}

static void run_task(void *context, unsigned worker, size_t index)
{
    (void)worker;
    struct pass *pass = context;
    struct error error;
    struct runner runner;
    activity_enter(pass->performer->activity, &runner);
    if (make_one(pass, pass->first + index, &error) != OK && !atomic_exchange(&pass->failed, true))
        *pass->error = error;
    activity_leave(pass->performer->activity, &runner);
}

/* Makes as many parts as there are threads, and hands them on. */
static status make_some(struct pass *pass, uint8_t *record, struct error *error)
{
    const struct task_matrix *matrix = pass->matrix;
    const struct performer *performer = pass->performer;
    size_t count = min64(part_threads(performer->options, matrix->scheme, &matrix->shape),
                         pass->count - pass->first);
    TRY(require_wanted(pass, error));
    TRY(region_map(&pass->packing, matrix->scheme->packing->bytes(&matrix->shape), -1, error));
    madvise(pass->packing.data, pass->packing.size, MADV_NOHUGEPAGE);
    parallel_for((unsigned)count, count, run_task, pass);
    if (pass->failed)
        return error->status;
    for (size_t i = 0; i < count; i++, pass->first++) {
        struct pir_part part = describe(matrix, pass->parts[pass->first]);
        memset(record, 0, part_record_bytes(matrix->scheme, &matrix->shape));
        copy_spans(&part, record, pass->packing.data, true);
        TRY(performer->emit(performer->context, record, error));
    }
    region_free(&pass->packing);
    return OK;
}

status make_parts_of(const struct performer *performer, const Ismr__Task *task,
                     const struct task_matrix *matrix, struct error *error)
{
    SCOPED(free_pointer)
    uint8_t *record = scoped_calloc(1, part_record_bytes(matrix->scheme, &matrix->shape));
    if (!record)
        return FAIL_MEMORY(error);
    for (size_t done = 0; done < task->pack->n_parts;) {
        const uint64_t *parts = task->pack->parts + done;
        SCOPED(pass_free)
        struct pass pass = {
            .performer = performer,
            .matrix = matrix,
            .parts = parts,
            .count =
                parts_in_one_pass(performer->options, matrix, parts, task->pack->n_parts - done),
            .loader = {performer->disk, task->portions, .passing = performer->options->worker},
            .error = error};
        TRY(gather(&pass, error));
        while (pass.first < pass.count)
            TRY(make_some(&pass, record, error));
        done += pass.count;
    }
    return OK;
}
