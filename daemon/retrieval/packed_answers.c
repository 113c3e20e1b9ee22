#include "daemon/retrieval/packed_answers.h"

#include "common/base/parallel.h"
#include "daemon/memory/registry.h"

struct finishing {
    struct job job;
    struct request *request;
    struct matrix matrix;
    struct derived *packing;
    const uint8_t *data; /* the packing's */
    atomic_bool failed;
    struct error error;
};

struct task {
    const struct finishing *finishing;
    size_t query;
};

size_t answers_reply_bytes(const struct request *request, const struct matrix *matrix)
{
    return pir_preamble_bytes(matrix->scheme, &matrix->shape) +
           request->message->query->count * matrix->scheme->answer_bytes(&matrix->shape);
}

size_t answers_sums_bytes(const struct request *request, const struct matrix *matrix)
{
    const struct pir_packing *packing = matrix->scheme->packing;
    return packing ? request->message->query->count * packing->sum_bytes(&matrix->shape) : 0;
}

/* The sums lie behind the reply, in the same block, so that they are freed with it. */
status answers_make_room(struct request *request, const struct matrix *matrix)
{
    size_t reply = answers_reply_bytes(request, matrix), sums = answers_sums_bytes(request, matrix);
    TRY(request_make_data(request, reply + (sums > 0 ? CACHE_LINE + sums : 0)));
    request->size = reply;
    return OK;
}

uint8_t *answers_sums(const struct request *request, const struct matrix *matrix)
{
    uint8_t *end = request->data + request->size;
    return matrix->scheme->packing ? end + -(uintptr_t)end % CACHE_LINE : request->data;
}

static status finish_one(void *context, struct error *error)
{
    const struct task *task = context;
    const struct finishing *finishing = task->finishing;
    const struct request *request = finishing->request;
    const struct pir_scheme *scheme = finishing->matrix.scheme;
    const struct pir_packing *packing = scheme->packing;
    const struct pir_shape *shape = &finishing->matrix.shape;
    size_t i = task->query;
    const uint8_t *query = request->message->query->queries.data + i * scheme->query_bytes(shape);
    const uint8_t *sum = answers_sums(request, &finishing->matrix) + i * packing->sum_bytes(shape);
    uint8_t *answer =
        request->data + packing->preamble_bytes(shape) + i * scheme->answer_bytes(shape);
    if (i == 0)
        packing->preamble(shape, finishing->data, request->data);
    return packing->finish(shape, finishing->data, query, sum, answer) ? OK : FAIL_MEMORY(error);
}

static void run_task(void *context, unsigned worker, size_t index)
{
    (void)worker;
    struct finishing *finishing = context;
    struct error error;
    if (packing_visit(finish_one, &(struct task){finishing, index}, &error) != OK &&
        !atomic_exchange(&finishing->failed, true))
        finishing->error = error;
}

static void run_finishing(struct job *job)
{
    struct finishing *finishing = CONTAINER_OF(job, struct finishing, job);
    const struct request *request = finishing->request;
    parallel_for((unsigned)request->memory->registry->options->threads,
                 request->message->query->count, run_task, finishing);
}

static void finishing_done(struct job *job)
{
    struct finishing *finishing = CONTAINER_OF(job, struct finishing, job);
    struct request *request = finishing->request;
    request->error = finishing->error;
    if (finishing->error.status == ERR_CORRUPT)
        answers_start_over(request, finishing->packing);
    else
        request_finish(request, finishing->error.status);
    derived_release(finishing->packing);
    free(finishing);
}

void answers_finish(struct request *request, const struct matrix *matrix, struct derived *packing)
{
    struct finishing *finishing = malloc(sizeof *finishing);
    if (!finishing) {
        request_finish(request, FAIL_MEMORY(&request->error));
        return;
    }
    *finishing = (struct finishing){.job = {.run = run_finishing, .done = finishing_done},
                                    .request = request,
                                    .matrix = *matrix,
                                    .packing = derived_hold(packing),
                                    .data = derived_data(packing)};
    work_submit(request->memory->registry->work, WORK_SCAN, &finishing->job);
}

void answers_start_over(struct request *request, struct derived *packing)
{
    derived_retire(packing);
    free(request->data);
    request->data = NULL;
    request->size = 0;
    request->retry(request);
}
