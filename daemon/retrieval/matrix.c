#include "daemon/retrieval/matrix.h"

#include "daemon/memory/declared.h"

/* Sets all that does not depend on the scheme, for `bytes` of the memory's slots. */
static void place(struct matrix *matrix, const struct memory *memory, bool next, uint64_t bytes)
{
    const struct stored *stored = next ? &memory->next : &memory->seen.stored;
    const Ismr__Settings *settings = stored->meta->settings;
    memcpy(matrix->shape.id, memory->id, ID_BYTES);
    matrix->of_table = settings->kind == ISMR__KIND__KIND_TABLE;
    matrix->run_bytes = run_slots(settings->slot_bytes) * settings->slot_bytes;
    matrix->runs = divide_up(bytes, matrix->run_bytes);
    matrix->contents = stored->contents;
    matrix->generation = next ? meta_next_generation(stored->meta) : stored->meta->generation;
    matrix->serial = next ? memory->next_serial : memory->serial;
}

status matrix_declared(const struct memory *memory, bool next, struct matrix *matrix,
                       struct error *error)
{
    const Ismr__Meta *meta = next ? memory->next.meta : memory->seen.stored.meta;
    *matrix = (struct matrix){0};
    if (!meta || !meta->packing)
        return OK;
    uint64_t slots = (next ? meta->next : meta->state)->slots;
    TRY(declared_shape(meta->packing, meta->settings->slot_bytes, slots, &matrix->scheme,
                       &matrix->shape, error));
    place(matrix, memory, next, slots * meta->settings->slot_bytes);
    return OK;
}

/* A packing is dear, so no request can have a table's daemon make a second one. */
static status require_declared(struct request *request, const struct matrix *matrix)
{
    struct matrix declared;
    TRY(matrix_declared(request->memory, false, &declared, &request->error));
    if (!same_matrix(matrix, &declared))
        return REFUSE(request, INVALID, "the table was not published for that matrix under %s",
                      matrix->scheme->name);
    return OK;
}

/* Whether `at` is an earlier version of a table, whose slots no update has rewritten since. Serving
 * that lets a long lookup finish although the journal keeps changing. */
static bool has_same_slots(const struct memory *memory, const Ismr__Revision *at)
{
    const Ismr__Meta *meta = memory->seen.stored.meta;
    const Ismr__Revision *now = meta->state->revision;
    return at && meta->settings->kind == ISMR__KIND__KIND_TABLE && at->epoch == now->epoch &&
           memory->serial_since > 0 && at->version >= memory->serial_since &&
           at->version < now->version;
}

static status accept_revision(struct request *request, const Ismr__Revision *at)
{
    const struct facts *seen = request_facts(request);
    TRY(require_sound(request, seen));
    bool accepted =
        request->serial == request->memory->serial || has_same_slots(request->memory, at);
    TRY(require_updated(request, seen, accepted ? seen->stored.meta->state->revision : at));
    request->serial = request->memory->serial;
    return OK;
}

status matrix_of(struct request *request, struct matrix *matrix)
{
    const Ismr__Request *message = request->message;
    bool query = message->body_case == ISMR__REQUEST__BODY_QUERY;
    uint32_t scheme = query ? message->query->pir_scheme : message->hint->pir_scheme;
    size_t row_bytes = query ? message->query->row_bytes : message->hint->row_bytes;
    TRY(accept_revision(request, query ? message->query->at : message->hint->at));

    const struct facts *seen = request_facts(request);
    *matrix = (struct matrix){
        .scheme = pir_scheme_by_id(scheme),
        .shape = {.row_bytes = row_bytes, .batch = query ? message->query->batch : 0},
        .live = query ? message->query->live_runs : message->hint->live_runs};
    if (!matrix->scheme)
        return REFUSE(request, UNSUPPORTED, "the daemon has no retrieval scheme %u; upgrade it",
                      scheme);
    uint64_t bytes = matrix->live ? facts_live_bytes(seen) : facts_bytes(seen);
    place(matrix, request->memory, false, bytes);
    if (row_bytes == 0 || matrix->run_bytes % row_bytes != 0)
        return REFUSE(request, INVALID, "a row's width must divide %zu", matrix->run_bytes);
    if (!matrix->scheme->answer &&
        (row_bytes != seen->stored.meta->settings->slot_bytes || matrix->live))
        return REFUSE(request, INVALID, "under %s a row is one slot, and every slot is a row",
                      matrix->scheme->name);
    if (matrix->scheme->packing && matrix->of_table)
        TRY(require_declared(request, matrix));

    matrix->shape.rows = divide_up(bytes, row_bytes);
    return check_served_matrix(matrix->scheme, &matrix->shape, &request->error);
}

bool same_matrix(const struct matrix *a, const struct matrix *b)
{
    return a->serial == b->serial && a->scheme == b->scheme && a->live == b->live &&
           a->shape.row_bytes == b->shape.row_bytes && a->shape.batch == b->shape.batch;
}
