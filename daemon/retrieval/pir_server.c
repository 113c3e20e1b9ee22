/* Queries to the same matrix share a scan, called a pass. A pass goes round and round one view of
 * the memory, a piece at a time, for as long as it has queries, which are its riders. A query
 * boards between two pieces, wherever the pass then is, and is answered when it has been all the
 * way round. */
#include "daemon/retrieval/pir_server.h"

#include "daemon/memory/reads.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/row_scan.h"

#define SEATS (2 * MAX_QUERIES) /* the most queries that ride one pass */
#define MAX_PASSES_A_MEMORY 64  /* each may keep removed segments on the disk */

struct pass {
    LIST_ENTRY(pass) link;
    struct job job;
    struct memory *memory;
    struct matrix matrix;
    struct request_list waiting;

    /* The pass's job owns these while it runs. */
    struct request_list riders;
    struct view view;
    uint64_t cursor, piece_runs;
    size_t run_bytes, queries;
    /* Not a real request: it holds the contents, and the reason if the pass fails. */
    struct request outcome;
};

static const Ismr__Query *query_of(const struct request *request)
{
    return request->message->query;
}

static status open_view(struct request *request, const Ismr__Revision *at, struct view *view)
{
    return read_result(request, view_open(view, request->contents, at, &request->error));
}

static status scan_piece(struct pass *pass)
{
    struct request *rider = TAILQ_FIRST(&pass->riders);
    if (!pass->view.meta)
        TRY(open_view(&pass->outcome, query_of(rider)->at, &pass->view));
    const uint8_t *queries[SEATS];
    uint8_t *answers[SEATS];
    struct row_scan scan = {.view = &pass->view,
                            .live = pass->matrix.live,
                            .scheme = pass->matrix.scheme,
                            .shape = pass->matrix.shape,
                            .threads = (unsigned)pass->memory->registry->options->threads,
                            .activity = &pass->job.queue->activity,
                            .queries = queries,
                            .sums = answers};
    TAILQ_FOREACH (rider, &pass->riders, link) {
        const Ismr__Query *query = query_of(rider);
        if (rider->runs_left == pass->matrix.runs)
            memset(rider->data, 0, rider->size);
        for (size_t i = 0; i < query->count; i++, scan.count++) {
            queries[scan.count] = query->queries.data + i * (query->queries.len / query->count);
            answers[scan.count] = rider->data + i * (rider->size / query->count);
        }
    }
    return row_scan_add(&scan, pass->cursor, pass->piece_runs, &pass->outcome.error);
}

static void run_piece(struct job *job)
{
    struct pass *pass = CONTAINER_OF(job, struct pass, job);
    request_settle(&pass->outcome, scan_piece(pass));
}

static bool has_rider(const struct pass *pass, const struct caller *caller)
{
    const struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link)
        if (rider->caller == caller)
            return true;
    return false;
}

/* Moves waiting requests among the riders. Half of the seats are kept for connections that have no
 * rider yet, so that one connection's flood of queries delays no other for long. */
static void board(struct pass *pass)
{
    for (struct request *request = TAILQ_FIRST(&pass->waiting), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        size_t taken = pass->queries + query_of(request)->count;
        if (taken > SEATS || (taken > SEATS / 2 && has_rider(pass, request->caller)))
            continue;
        TAILQ_REMOVE(&pass->waiting, request, link);
        TAILQ_INSERT_TAIL(&pass->riders, request, link);
        pass->queries = taken;
    }
}

/* Answers those requests of a list that have been all the way round, or whose connection is gone.
 * If the pass has failed, it refuses them all. */
static void let_off(struct pass *pass, struct request_list *list)
{
    struct registry *registry = pass->memory->registry;
    for (struct request *request = TAILQ_FIRST(list), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        if (pass->outcome.code) {
            request->code = pass->outcome.code;
            request->error = pass->outcome.error;
        } else if (request->caller->gone) {
            ignore(REFUSE(request, BUSY, "the connection was closed"));
        } else if (request->runs_left > 0) {
            continue;
        } else {
            registry->counters->queries += query_of(request)->count;
        }
        TAILQ_REMOVE(list, request, link);
        if (list == &pass->riders)
            pass->queries -= query_of(request)->count;
        request->answer(request);
    }
}

static void advance(struct pass *pass)
{
    struct registry *registry = pass->memory->registry;
    board(pass);
    if (TAILQ_EMPTY(&pass->riders)) {
        view_close_later(&pass->view, registry->work);
        contents_drop(pass->outcome.contents);
        memory_release(pass->memory);
        LIST_REMOVE(pass, link);
        free(pass);
        return;
    }
    pass->piece_runs = min64(
        row_scan_piece_runs(pass->run_bytes, pass->queries, (unsigned)registry->options->threads),
        pass->matrix.runs - pass->cursor);
    const struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link)
        pass->piece_runs = min64(pass->piece_runs, rider->runs_left);
    work_submit(registry->work, WORK_SCAN, &pass->job);
}

static void piece_done(struct job *job)
{
    struct pass *pass = CONTAINER_OF(job, struct pass, job);
    struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link)
        rider->runs_left -= pass->piece_runs;
    pass->cursor = (pass->cursor + pass->piece_runs) % pass->matrix.runs;
    pass->memory->registry->counters->scanned_bytes += pass->piece_runs * pass->run_bytes;
    let_off(pass, &pass->riders);
    let_off(pass, &pass->waiting);
    advance(pass);
}

static status join_pass(struct pir_server *server, struct request *request,
                        const struct matrix *matrix)
{
    struct memory *memory = request->memory;
    struct pass *pass;
    unsigned others = 0;
    LIST_FOREACH (pass, &server->passes, link) {
        if (same_matrix(&pass->matrix, matrix))
            break;
        others += pass->memory == memory;
    }
    if (!pass && others >= MAX_PASSES_A_MEMORY)
        return REFUSE(request, BUSY, "too many scans of this memory are under way; try again");
    TRY(request_make_data(request,
                          query_of(request)->count * matrix->scheme->answer_bytes(&matrix->shape)));

    bool fresh = !pass;
    if (fresh) {
        if (!(pass = calloc(1, sizeof *pass)))
            return FAIL_MEMORY(&request->error);
        size_t slot_bytes = memory->seen.stored.meta->settings->slot_bytes;
        pass->job = (struct job){.run = run_piece, .done = piece_done};
        pass->memory = memory_hold(memory);
        pass->matrix = *matrix;
        pass->outcome.contents = contents_hold(memory->seen.stored.contents);
        pass->run_bytes = run_slots(slot_bytes) * slot_bytes;
        TAILQ_INIT(&pass->waiting);
        TAILQ_INIT(&pass->riders);
        LIST_INSERT_HEAD(&server->passes, pass, link);
    }
    request->waits_for = WORK_SCAN;
    request->runs_left = pass->matrix.runs;
    TAILQ_INSERT_TAIL(&pass->waiting, request, link);
    if (fresh)
        advance(pass);
    return OK;
}

struct location {
    struct request *request;
    struct view view;
};

static status copy_located(void *context, struct error *error)
{
    (void)error;
    const struct location *location = context;
    struct request *request = location->request;
    const Ismr__Query *query = query_of(request);
    const struct pir_scheme *scheme = pir_scheme_by_id(query->pir_scheme);
    size_t slot_bytes = request->size / query->count, in_run = run_slots(slot_bytes);
    for (size_t i = 0; i < query->count; i++) {
        uint64_t slot =
            scheme->locate(query->queries.data + i * (query->queries.len / query->count));
        const uint8_t *run;
        if (slot >= location->view.meta->state->slots)
            return REFUSE(request, INVALID, "a query names a symbol that the memory lacks");
        view_find_runs(&location->view, false, slot / in_run, 1, &run);
        memcpy(request->data + i * slot_bytes, run + slot % in_run * slot_bytes, slot_bytes);
    }
    request->memory->registry->counters->queries += query->count;
    return OK;
}

/* Answers queries under a scheme that needs no scan, because each query names one slot. */
static status locate_answers(struct request *request)
{
    struct location location = {.request = request};
    TRY(open_view(request, query_of(request)->at, &location.view));
    status result = view_visit(&location.view, copy_located, &location, &request->error);
    view_close(&location.view);
    return result;
}

status check_query(struct request *request, size_t *reply_bytes)
{
    const Ismr__Query *query = query_of(request);
    struct matrix matrix;
    TRY(matrix_of(request, &matrix));
    if (query->count > MAX_QUERIES)
        return REFUSE(request, LIMIT, "one request holds at most %d queries", MAX_QUERIES);
    size_t query_bytes = matrix.scheme->query_bytes(&matrix.shape);
    if (query->count == 0 || query->queries.len != query->count * query_bytes)
        return REFUSE(request, INVALID, "the request needs one or more queries of %zu bytes each",
                      query_bytes);
    *reply_bytes = query->count * matrix.scheme->answer_bytes(&matrix.shape);
    if (*reply_bytes > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "one request's answers take at most %zu bytes",
                      MAX_DATA_BYTES);
    return OK;
}

void serve_query(struct pir_server *server, struct request *request)
{
    struct matrix matrix;
    status result = matrix_of(request, &matrix);
    if (result == OK)
        request->hint_checksum = hint_cache_checksum(&server->hints, &matrix);
    if (result == OK && !matrix.scheme->answer)
        read_later(request, query_of(request)->count * matrix.shape.row_bytes, locate_answers);
    else if (result != OK || (result = join_pass(server, request, &matrix)) != OK)
        request_finish(request, result);
}
