#include "daemon/retrieval/matrix.h"

status matrix_of(struct request *request, struct matrix *matrix)
{
    const Ismr__Request *message = request->message;
    bool query = message->body_case == ISMR__REQUEST__BODY_QUERY;
    uint32_t scheme = query ? message->query->pir_scheme : message->hint->pir_scheme;
    size_t row_bytes = query ? message->query->row_bytes : message->hint->row_bytes;
    const struct facts *seen = request_facts(request);
    TRY(require_updated(request, seen, query ? message->query->at : message->hint->at));

    *matrix = (struct matrix){.scheme = pir_scheme_by_id(scheme),
                              .live = query ? message->query->live_runs : message->hint->live_runs,
                              .serial = request->memory->serial};
    if (!matrix->scheme)
        return REFUSE(request, UNSUPPORTED, "the daemon has no retrieval scheme %u; upgrade it",
                      scheme);
    size_t slot_bytes = seen->stored.meta->settings->slot_bytes;
    size_t run_bytes = run_slots(slot_bytes) * slot_bytes;
    if (row_bytes == 0 || run_bytes % row_bytes != 0)
        return REFUSE(request, INVALID, "a row's width must divide %zu", run_bytes);
    if (!matrix->scheme->answer && (row_bytes != slot_bytes || matrix->live))
        return REFUSE(request, INVALID, "under %s a row is one slot, and every slot is a row",
                      matrix->scheme->name);

    memcpy(matrix->shape.id, request->memory->id, ID_BYTES);
    matrix->shape.row_bytes = row_bytes;
    uint64_t bytes = matrix->live ? facts_live_bytes(seen) : facts_bytes(seen);
    matrix->shape.rows = divide_up(bytes, row_bytes);
    matrix->runs = divide_up(bytes, run_bytes);
    return matrix->scheme->check_matrix(&matrix->shape, &request->error);
}

bool same_matrix(const struct matrix *a, const struct matrix *b)
{
    return a->serial == b->serial && a->scheme == b->scheme && a->live == b->live &&
           a->shape.row_bytes == b->shape.row_bytes;
}
