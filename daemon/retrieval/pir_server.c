/* Queries to the same matrix share a scan, called a pass. A pass goes round and round one view of
 * the memory, a piece at a time, for as long as it has queries, which are its riders. A query
 * boards between two pieces, wherever the pass then is, and is answered when it has been all the
 * way round. A packing's extra rows are part of the round, as if they lay in further runs.
 *
 * Runs in a bucket are all one piece, so that every worker has its whole share at once. A division
 * takes that piece in many turns of the pass's job. */
#include "daemon/retrieval/pir_server.h"

#include "daemon/memory/reads.h"
#include "daemon/memory/registry.h"
#include "daemon/retrieval/division.h"
#include "daemon/retrieval/packed_answers.h"
#include "daemon/retrieval/row_scan.h"
#include "daemon/retrieval/task.h"

#define SEATS MAX_SCAN_QUERIES /* the most queries that ride one pass */
#define MAX_PASSES_A_MEMORY 64 /* each may keep removed segments on the disk */
/* Every worker is sent all of a pass's queries, and returns all of their sums. So with workers, no
 * request joins others if together they would take more than this. */
#define SHARED_BYTES (8 * MIB)

struct pass {
    LIST_ENTRY(pass) link;
    struct job job;
    struct memory *memory;
    struct matrix matrix;
    struct derived *packing; /* held, if the scheme has one */
    uint64_t round_runs;     /* the matrix's runs, and then those of the extra rows */
    struct request_list waiting;

    /* The pass's job owns these while it runs. */
    struct request_list riders;
    struct view view;
    struct division *division; /* NULL between pieces */
    uint64_t cursor, piece_runs;
    size_t queries;
    struct request outcome; /* not a real request: it holds the reason if the pass fails */
    bool packing_failed;
};

static const Ismr__Query *query_of(const struct request *request)
{
    return request->message->query;
}

static uint64_t extra_rows(const struct matrix *matrix)
{
    return matrix->scheme->packing ? matrix->scheme->packing->extra_rows(&matrix->shape) : 0;
}

static uint64_t rows_a_run(const struct matrix *matrix)
{
    return matrix->run_bytes / matrix->shape.row_bytes;
}

static status scan_extra_rows(struct pass *pass, const struct row_scan *scan)
{
    const struct matrix *matrix = &pass->matrix;
    uint64_t first = (pass->cursor - matrix->runs) * rows_a_run(matrix);
    uint64_t count = min64(pass->piece_runs * rows_a_run(matrix), extra_rows(matrix) - first);
    status result =
        row_scan_add_extra(scan, derived_data(pass->packing), first, count, &pass->outcome.error);
    pass->packing_failed = result == ERR_CORRUPT;
    return result;
}

static bool is_divided(const struct pass *pass)
{
    return pass->memory->registry->options->storage && pass->cursor < pass->matrix.runs;
}

static status advance_division(struct pass *pass)
{
    bool done = false;
    status result = pass->memory->registry->work->stopping
                        ? REFUSE(&pass->outcome, BUSY, "the daemon is stopping")
                        : division_advance(pass->division, &pass->job.queue->activity, &done,
                                           &pass->outcome.error);
    if (done)
        division_close(&pass->division);
    return read_result(&pass->outcome, result);
}

static status scan_piece(struct pass *pass)
{
    const struct matrix *matrix = &pass->matrix;
    if (pass->division)
        return advance_division(pass);
    if (!pass->view.meta)
        TRY(read_result(&pass->outcome, view_open(&pass->view, matrix->contents, matrix->generation,
                                                  &pass->outcome.error)));
    const uint8_t *queries[SEATS];
    uint8_t *sums[SEATS];
    struct row_scan scan = {.view = &pass->view,
                            .live = pass->matrix.live,
                            .scheme = pass->matrix.scheme,
                            .shape = pass->matrix.shape,
                            .threads = (unsigned)pass->memory->registry->options->threads,
                            .activity = &pass->job.queue->activity,
                            .queries = queries,
                            .sums = sums};
    size_t sum_bytes = pir_sum_bytes(matrix->scheme, &matrix->shape);
    struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link) {
        const Ismr__Query *query = query_of(rider);
        uint8_t *own = answers_sums(rider, matrix);
        if (rider->runs_left == pass->round_runs)
            memset(own, 0, query->count * sum_bytes);
        for (size_t i = 0; i < query->count; i++, scan.count++) {
            queries[scan.count] = query->queries.data + i * (query->queries.len / query->count);
            sums[scan.count] = own + i * sum_bytes;
        }
    }
    if (pass->cursor >= matrix->runs)
        return scan_extra_rows(pass, &scan);
    if (!is_divided(pass))
        return row_scan_add(&scan, pass->cursor, pass->piece_runs, &pass->outcome.error);
    struct division_order order = {pass->memory->registry, &pass->view, matrix, queries, sums,
                                   .count = scan.count};
    TRY(division_open(&pass->division, &order, &pass->outcome.error));
    return advance_division(pass);
}

static void run_piece(struct job *job)
{
    struct pass *pass = CONTAINER_OF(job, struct pass, job);
    request_settle(&pass->outcome, scan_piece(pass));
    if (pass->outcome.code)
        division_close(&pass->division);
}

static bool has_rider(const struct pass *pass, const struct caller *caller)
{
    const struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link)
        if (rider->caller == caller)
            return true;
    return false;
}

static bool is_too_bulky(const struct pass *pass, size_t queries)
{
    const struct matrix *matrix = &pass->matrix;
    size_t each =
        matrix->scheme->query_bytes(&matrix->shape) + pir_sum_bytes(matrix->scheme, &matrix->shape);
    return pass->memory->registry->crew && pass->queries > 0 && queries * each > SHARED_BYTES;
}

/* Moves waiting requests among the riders. Half of the seats are kept for connections that have no
 * rider yet, so that one connection's flood of queries delays no other for long. */
static void board(struct pass *pass)
{
    for (struct request *request = TAILQ_FIRST(&pass->waiting), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        size_t taken = pass->queries + query_of(request)->count;
        if (taken > SEATS || is_too_bulky(pass, taken) ||
            (taken > SEATS / 2 && has_rider(pass, request->caller)))
            continue;
        TAILQ_REMOVE(&pass->waiting, request, link);
        TAILQ_INSERT_TAIL(&pass->riders, request, link);
        pass->queries = taken;
    }
}

static void conclude(struct pass *pass, struct request *request)
{
    if (pass->packing_failed) {
        answers_start_over(request, pass->packing);
    } else if (pass->outcome.code) {
        request->code = pass->outcome.code;
        request->error = pass->outcome.error;
        request->answer(request);
    } else if (request->caller->gone) {
        request_finish(request, REFUSE(request, BUSY, "the connection was closed"));
    } else {
        pass->memory->registry->counters->queries += query_of(request)->count;
        if (pass->packing)
            answers_finish(request, &pass->matrix, pass->packing);
        else
            request->answer(request);
    }
}

/* Lets off those requests of a list that have been all the way round, or whose connection is gone.
 * If the pass has failed, that is all of them. */
static void let_off(struct pass *pass, struct request_list *list)
{
    for (struct request *request = TAILQ_FIRST(list), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        if (!pass->outcome.code && !request->caller->gone && request->runs_left > 0)
            continue;
        TAILQ_REMOVE(list, request, link);
        if (list == &pass->riders)
            pass->queries -= query_of(request)->count;
        conclude(pass, request);
    }
}

static void advance(struct pass *pass)
{
    struct registry *registry = pass->memory->registry;
    board(pass);
    if (TAILQ_EMPTY(&pass->riders)) {
        view_close_later(&pass->view, registry->work);
        contents_drop(pass->matrix.contents);
        derived_release(pass->packing);
        memory_release(pass->memory);
        LIST_REMOVE(pass, link);
        free(pass);
        return;
    }
    uint64_t end = pass->cursor < pass->matrix.runs ? pass->matrix.runs : pass->round_runs;
    pass->piece_runs =
        min64(row_scan_piece_runs(pass->matrix.run_bytes, pass->matrix.shape.row_bytes,
                                  pass->queries, (unsigned)registry->options->threads),
              end - pass->cursor);
    if (is_divided(pass))
        pass->piece_runs = pass->matrix.runs;
    const struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link)
        pass->piece_runs = min64(pass->piece_runs, rider->runs_left);
    work_submit(registry->work, WORK_SCAN, &pass->job);
}

static void piece_done(struct job *job)
{
    struct pass *pass = CONTAINER_OF(job, struct pass, job);
    struct registry *registry = pass->memory->registry;
    if (pass->division) {
        work_submit(registry->work, WORK_SCAN, job);
        return;
    }
    struct request *rider;
    TAILQ_FOREACH (rider, &pass->riders, link)
        rider->runs_left -= pass->piece_runs;
    if (!is_divided(pass))
        registry->counters->scanned_bytes += pass->piece_runs * pass->matrix.run_bytes;
    pass->cursor = (pass->cursor + pass->piece_runs) % pass->round_runs;
    let_off(pass, &pass->riders);
    let_off(pass, &pass->waiting);
    advance(pass);
}

static status join_pass(struct pir_server *server, struct request *request,
                        const struct matrix *matrix, struct derived *packing)
{
    struct memory *memory = request->memory;
    struct pass *pass;
    unsigned others = 0;
    LIST_FOREACH (pass, &server->passes, link) {
        if (same_matrix(&pass->matrix, matrix) && pass->packing == packing)
            break;
        others += pass->memory == memory;
    }
    if (!pass && others >= MAX_PASSES_A_MEMORY)
        return REFUSE(request, BUSY, "too many scans of this memory are under way; try again");
    TRY(answers_make_room(request, matrix));

    bool fresh = !pass;
    if (fresh) {
        if (!(pass = calloc(1, sizeof *pass)))
            return FAIL_MEMORY(&request->error);
        pass->job = (struct job){.run = run_piece, .done = piece_done};
        pass->memory = memory_hold(memory);
        pass->matrix = *matrix;
        contents_hold(matrix->contents);
        pass->packing = derived_hold(packing);
        pass->round_runs = matrix->runs + divide_up(extra_rows(matrix), rows_a_run(matrix));
        TAILQ_INIT(&pass->waiting);
        TAILQ_INIT(&pass->riders);
        LIST_INSERT_HEAD(&server->passes, pass, link);
    }
    request->waits_for = WORK_SCAN;
    request->runs_left = pass->round_runs;
    TAILQ_INSERT_TAIL(&pass->waiting, request, link);
    if (fresh)
        advance(pass);
    return OK;
}

/* Answers queries under a scheme that needs no scan, because each query names one slot. */
static status locate_answers(struct request *request)
{
    const Ismr__Query *query = query_of(request);
    const struct pir_scheme *scheme = pir_scheme_by_id(query->pir_scheme);
    size_t slot_bytes = request->size / query->count;
    for (size_t i = 0; i < query->count; i++) {
        uint64_t slot =
            scheme->locate(query->queries.data + i * (query->queries.len / query->count));
        TRY(read_result(request, contents_read(request->contents, NULL, slot, 1,
                                               request->data + i * slot_bytes, &request->error)));
    }
    /* Generations only rise, so the slots were of this one when they were read. */
    TRY(read_result(request, contents_require_generation(request->contents, request->generation,
                                                         &request->error)));
    request->memory->registry->counters->queries += query->count;
    return OK;
}

static status check_located(struct request *request, const struct matrix *matrix)
{
    const Ismr__Query *query = query_of(request);
    for (size_t at = 0; at < query->queries.len; at += query->queries.len / query->count)
        if (matrix->scheme->locate(query->queries.data + at) >= matrix->shape.rows)
            return REFUSE(request, INVALID, "a query names a symbol that the memory lacks");
    return OK;
}

static status check_for_packing(struct request *request, const struct matrix *matrix)
{
    const Ismr__Query *query = query_of(request);
    TRY(derived_check(request, matrix));
    if (query->count > 1 && answers_sums_bytes(request, matrix) > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "the sums of one request's queries take at most %zu bytes",
                      MAX_DATA_BYTES);
    for (size_t at = 0; at < query->queries.len; at += query->queries.len / query->count)
        if (!matrix->scheme->packing->check_query(&matrix->shape, query->queries.data + at))
            return REFUSE(request, INVALID, "a query is ill-formed");
    return OK;
}

status check_query(struct pir_server *server, struct request *request, size_t *reply_bytes)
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
    *reply_bytes = answers_reply_bytes(request, &matrix);
    if (*reply_bytes > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "one request's answers take at most %zu bytes",
                      MAX_DATA_BYTES);
    if (!matrix.scheme->packing)
        return matrix.scheme->answer ? OK : check_located(request, &matrix);
    /* The sums count as part of the reply. While a request waits for the packing, it has neither.
     */
    *reply_bytes += answers_sums_bytes(request, &matrix);
    if (!derived_find(&server->derived, &matrix))
        *reply_bytes = 0;
    return check_for_packing(request, &matrix);
}

void serve_query(struct pir_server *server, struct request *request)
{
    struct matrix matrix;
    status result = matrix_of(request, &matrix);
    struct derived *packing = NULL;
    if (result == OK && matrix.scheme->packing &&
        !(packing = derived_obtain(&server->derived, request, &matrix)))
        return;
    if (result == OK)
        request->hint_checksum = derived_checksum(derived_find(&server->derived, &matrix));
    if (result == OK && !matrix.scheme->answer)
        read_later(request, query_of(request)->count * matrix.shape.row_bytes, locate_answers);
    else if (result != OK || (result = join_pass(server, request, &matrix, packing)) != OK)
        request_finish(request, result);
}
