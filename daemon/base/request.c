#include "daemon/base/request.h"

void request_settle(struct request *request, status result)
{
    static const Ismr__Code codes[] = {
        [OK] = ISMR__CODE__CODE_OK,
        /* An absent memory is refused with its own code, so this is a file that has vanished. */
        [ERR_NOT_FOUND] = ISMR__CODE__CODE_IO,
        [ERR_INVALID] = ISMR__CODE__CODE_INVALID,
        [ERR_UNAVAILABLE] = ISMR__CODE__CODE_IO,
        [ERR_CORRUPT] = ISMR__CODE__CODE_DAMAGED,
        [ERR_DENIED] = ISMR__CODE__CODE_DENIED,
    };
    if (request->code == ISMR__CODE__CODE_OK)
        request->code = codes[result];
}

void request_finish(struct request *request, status result)
{
    request_settle(request, result);
    request->answer(request);
}

status request_make_data(struct request *request, size_t size)
{
    request->data = malloc(max64(size, 1));
    request->size = request->data ? size : 0;
    return request->data ? OK : FAIL_MEMORY(&request->error);
}

static void run_compute(struct job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);
    request_settle(request, request->compute(request));
}

static void compute_done(struct job *job)
{
    struct request *request = CONTAINER_OF(job, struct request, job);
    request->answer(request);
}

void request_compute(struct request *request, struct work *work, enum work_kind kind,
                     status (*compute)(struct request *request))
{
    request->compute = compute;
    request->waits_for = kind;
    request->job = (struct job){.run = run_compute, .done = compute_done};
    work_submit(work, kind, &request->job);
}
