/* Hints: computed in pieces when first asked for, kept in memory within --hint-memory, and for a
 * table also on disk. */
#include "daemon/retrieval/pir_server.h"

#include <isa-l/crc64.h>

#include "daemon/memory/reads.h"
#include "daemon/retrieval/hint_builder.h"

/* A reader names the geometry, and each new one costs a thousand scans. So readers may have a few
 * hints made for each version of a table, and after that only at this many times their cost. */
#define FREE_HINTS 3
#define REST_FACTOR 20
#define LEAST_REST_NS UINT64_C(10000000000)

/* A new hint is not evicted before those who waited for it have had time to fetch it. */
#define SHELTER_NS UINT64_C(2000000000)

static void run_piece(struct job *job)
{
    struct hint *hint = CONTAINER_OF(job, struct hint, job);
    uint64_t start = uv_hrtime();
    hint->result = hint_advance(hint);
    if (hint->result == OK && hint->complete)
        hint->checksum = crc64_ecma_refl(0, hint->data, hint->size);
    hint->cost_ns += uv_hrtime() - start;
}

static void let_go_of_volume(struct hint *hint)
{
    read_end(hint->memory->registry, &hint->snapshot);
    registry_drop_volume(hint->memory->registry, hint->volume);
    hint->volume = NULL;
}

/* A hint that failed, or came from the disk, is not counted. */
static void settle_ration(const struct hint *hint, bool computed)
{
    struct hint_ration *ration = &hint->memory->hints;
    if (hint->by_owner || ration->serial != hint->matrix.serial)
        return;
    ration->pending--;
    if (computed) {
        ration->made++;
        ration->next_ns = uv_hrtime() + max64(REST_FACTOR * hint->cost_ns, LEAST_REST_NS);
    }
}

/* Its requests fail with its error or, if it has none, start again. */
static void discard(struct hint *hint)
{
    LIST_REMOVE(hint, link);
    if (!hint->ready)
        settle_ration(hint, false);
    for (struct request *request; (request = TAILQ_FIRST(&hint->waiting));) {
        TAILQ_REMOVE(&hint->waiting, request, link);
        request->error = hint->error;
        if (hint->result == OK || hint->result == ERR_NOT_FOUND)
            request->retry(request);
        else
            request_finish(request, hint->result);
    }
    let_go_of_volume(hint);
    memory_release(hint->memory);
    free(hint->data);
    free(hint);
}

static bool is_stale(const struct hint *hint)
{
    return hint->matrix.serial != hint->memory->serial || hint->memory->seen.need_update;
}

static bool is_sheltered(const struct hint *hint)
{
    return hint->ready && uv_hrtime() - hint->ready_ns <= SHELTER_NS;
}

static bool make_room(struct pir_server *server, uint64_t size, uint64_t limit)
{
    for (;;) {
        struct hint *hint, *oldest = NULL;
        uint64_t used = 0, busy = 0;
        LIST_FOREACH (hint, &server->hints, link) {
            used += hint->data ? hint->size : 0;
            bool evictable = hint->ready && !is_sheltered(hint);
            busy += hint->data && !evictable ? hint->size : 0;
            if (evictable && (!oldest || hint->used_ns < oldest->used_ns))
                oldest = hint;
        }
        if (used + size <= limit || busy + size > limit || !oldest)
            return used + size <= limit;
        discard(oldest);
    }
}

static void start_next(struct pir_server *server)
{
    for (;;) {
        struct hint *hint, *first = NULL;
        LIST_FOREACH (hint, &server->hints, link)
            if (!hint->data) // NOLINT(clang-analyzer-unix.Malloc): discard unlinks what it frees
                first = hint;
        if (!first || !make_room(server, first->size, first->memory->registry->options->hint_bytes))
            return;
        if ((first->data = malloc(first->size))) {
            work_submit(first->memory->registry->work, WORK_HINT, &first->job);
        } else {
            first->result = FAIL_MEMORY(&first->error);
            discard(first);
        }
    }
}

static void piece_done(struct job *job)
{
    struct hint *hint = CONTAINER_OF(job, struct hint, job);
    struct pir_server *server = hint->server;
    struct memory *memory = hint->memory;
    if (hint->result != OK || is_stale(hint) || memory->registry->work->stopping) {
        discard(hint);
    } else if (!hint->complete) {
        work_submit(memory->registry->work, WORK_HINT, job);
        return;
    } else {
        settle_ration(hint, hint->cursor > 0);
        let_go_of_volume(hint);
        hint->ready = true;
        hint->ready_ns = hint->used_ns = uv_hrtime();
        for (struct request *request; (request = TAILQ_FIRST(&hint->waiting));) {
            TAILQ_REMOVE(&hint->waiting, request, link);
            request->retry(request);
        }
    }
    start_next(server);
}

static struct hint *find(struct pir_server *server, const struct matrix *matrix)
{
    struct hint *hint;
    LIST_FOREACH (hint, &server->hints, link)
        if (same_matrix(&hint->matrix, matrix))
            break;
    return hint;
}

uint64_t hints_checksum(struct pir_server *server, const struct matrix *matrix)
{
    const struct hint *hint = find(server, matrix);
    return hint && hint->ready ? hint->checksum : 0;
}

static status ration(struct request *request)
{
    struct memory *memory = request->memory;
    if (memory->hints.serial != memory->serial)
        memory->hints = (struct hint_ration){.serial = memory->serial};
    if (request->by_owner)
        return OK;
    if (memory->hints.made + memory->hints.pending >= FREE_HINTS &&
        (memory->hints.pending > 0 || uv_hrtime() < memory->hints.next_ns))
        return REFUSE(request, BUSY, "readers have asked for too many hints of this table; wait");
    memory->hints.pending++;
    return OK;
}

static status add(struct pir_server *server, struct request *request, const struct matrix *matrix,
                  struct hint **added)
{
    struct memory *memory = request->memory;
    struct hint *hint = malloc(sizeof *hint);
    status result = hint ? ration(request) : FAIL_MEMORY(&request->error);
    if (result != OK) {
        free(hint);
        return result;
    }
    *hint = (struct hint){.server = server,
                          .memory = memory_hold(memory),
                          .matrix = *matrix,
                          .size = matrix->scheme->hint_bytes(&matrix->shape),
                          .by_owner = request->by_owner,
                          .job = {.run = run_piece, .done = piece_done},
                          .volume = volume_hold(memory->seen.volume),
                          .generation = memory->seen.meta->generation};
    TAILQ_INIT(&hint->waiting);
    LIST_INSERT_HEAD(&server->hints, hint, link);
    *added = hint;
    return OK;
}

status check_hint(struct pir_server *server, struct request *request, size_t *reply_bytes)
{
    const Ismr__Hint *wanted = request->message->hint;
    struct matrix matrix;
    TRY(matrix_of(request, &matrix));
    if (!matrix.scheme->hint)
        return REFUSE(request, INVALID, "%s has no hint", matrix.scheme->name);
    size_t size = matrix.scheme->hint_bytes(&matrix.shape);
    if (size > request->memory->registry->options->hint_bytes)
        return REFUSE(request, LIMIT, "a hint of %zu bytes is over the daemon's --hint-memory",
                      size);
    if (wanted->length > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "a piece of a hint has at most %zu bytes", MAX_DATA_BYTES);
    if (wanted->offset > size || wanted->length > size - wanted->offset)
        return REFUSE(request, INVALID, "the piece goes past the hint's %zu bytes", size);
    /* While it waits for the hint, a request takes no room for its answer. */
    const struct hint *hint = find(server, &matrix);
    *reply_bytes = hint && hint->ready ? wanted->length : 0;
    return OK;
}

void serve_hint(struct pir_server *server, struct request *request)
{
    struct matrix matrix;
    struct hint *hint = NULL;
    status result = matrix_of(request, &matrix);
    if (result == OK && !(hint = find(server, &matrix)))
        result = add(server, request, &matrix, &hint);
    if (result != OK) {
        request_finish(request, result);
    } else if (hint->ready) {
        hint->used_ns = uv_hrtime();
        request->data = hint->data + request->message->hint->offset;
        request->size = request->message->hint->length;
        request->borrowed = true;
        request_finish(request, OK);
    } else {
        request->waits_for = WORK_HINT;
        TAILQ_INSERT_TAIL(&hint->waiting, request, link);
        start_next(server);
    }
}

uint64_t hints_prune(struct pir_server *server, bool all)
{
    uint64_t bytes = 0;
    for (struct hint *hint = LIST_FIRST(&server->hints), *next; hint; hint = next) {
        next = LIST_NEXT(hint, link);
        /* Waiting for a shelter to end takes no work, but it is no stall either. */
        if (is_sheltered(hint))
            hint->memory->registry->work->queues[WORK_HINT].activity.beats++;
        if (all || ((hint->ready || !hint->data) && is_stale(hint)))
            discard(hint);
        else if (hint->data)
            bytes += hint->size;
    }
    start_next(server);
    return bytes;
}
