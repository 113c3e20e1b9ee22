#include "daemon/retrieval/hint_cache.h"

#include <isa-l/crc64.h>

#include "daemon/memory/registry.h"
#include "daemon/retrieval/hint_builder.h"

/* A reader chooses the width of row, and the hint for each new width costs about a thousand scans.
 * So readers may have FREE_HINTS built for each version of a table. Each further one must wait for
 * REST_FACTOR times as long as the last one took, and at least LEAST_REST_NS. */
#define FREE_HINTS 3
#define REST_FACTOR 20
#define LEAST_REST_NS UINT64_C(10000000000)

/* A new hint is sheltered from eviction for this long, so that those who waited for it can fetch
 * it. */
#define SHELTER_NS UINT64_C(2000000000)

struct hint {
    LIST_ENTRY(hint) link;
    struct hint_cache *cache;
    struct request_list waiting;
    bool ready;
    uint64_t ready_ns, used_ns;

    /* Until the hint is ready, a job may be writing these. Meanwhile the loop reads only the
     * builder's `memory`, `matrix`, `size` and the pointer `data`, which the job leaves alone. */
    struct job job;
    struct hint_builder builder; /* its `data` is NULL while the hint waits for room in the cache */
    uint64_t checksum, cost_ns;
    status result;
    struct error error;
};

static void run_piece(struct job *job)
{
    struct hint *hint = CONTAINER_OF(job, struct hint, job);
    uint64_t start = uv_hrtime();
    hint->result = hint_builder_advance(&hint->builder, &job->queue->activity, &hint->error);
    if (hint->result == OK && hint->builder.complete)
        hint->checksum = crc64_ecma_refl(0, hint->builder.data, hint->builder.size);
    hint->cost_ns += uv_hrtime() - start;
}

static void release_contents(struct hint_builder *builder)
{
    view_close_later(&builder->view, builder->memory->registry->work);
    contents_drop(builder->contents);
    builder->contents = NULL;
}

/* Ends a reader's hint as pending. Only one that was `computed` counts against the readers' ration;
 * one that failed or came from the disk does not. */
static void settle_ration(const struct hint *hint, bool computed)
{
    struct hint_ration *ration = &hint->builder.memory->hints;
    if (hint->builder.by_owner || ration->serial != hint->builder.matrix.serial)
        return;
    ration->pending--;
    if (computed) {
        ration->made++;
        ration->next_ns = uv_hrtime() + max64(REST_FACTOR * hint->cost_ns, LEAST_REST_NS);
    }
}

/* Frees the hint. If building it failed, the requests that wait for it fail too. Otherwise they are
 * tried again. */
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
    release_contents(&hint->builder);
    memory_release(hint->builder.memory);
    free(hint->builder.data);
    free(hint);
}

static bool is_stale(const struct hint *hint)
{
    return hint->builder.matrix.serial != hint->builder.memory->serial;
}

static bool is_sheltered(const struct hint *hint)
{
    return hint->ready && uv_hrtime() - hint->ready_ns <= SHELTER_NS;
}

static bool make_room(struct hint_cache *cache, uint64_t size, uint64_t limit)
{
    for (;;) {
        struct hint *hint, *oldest = NULL;
        uint64_t used = 0, busy = 0;
        LIST_FOREACH (hint, &cache->hints, link) {
            used += hint->builder.data ? hint->builder.size : 0;
            bool evictable = hint->ready && !is_sheltered(hint);
            busy += hint->builder.data && !evictable ? hint->builder.size : 0;
            if (evictable && (!oldest || hint->used_ns < oldest->used_ns))
                oldest = hint;
        }
        if (used + size <= limit || busy + size > limit || !oldest)
            return used + size <= limit;
        discard(oldest);
    }
}

/* Starts to build the hints that wait for room, the oldest first, for as long as there is room. */
static void start_next(struct hint_cache *cache)
{
    for (;;) {
        struct hint *hint, *first = NULL;
        LIST_FOREACH (hint, &cache->hints, link)
            // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): discard unlinks what it frees
            if (!hint->builder.data)
                first = hint;
        if (!first)
            return;
        struct hint_builder *builder = &first->builder;
        const struct registry *registry = builder->memory->registry;
        if (!make_room(cache, builder->size, registry->options->hint_bytes))
            return;
        if ((builder->data = malloc(builder->size))) {
            work_submit(registry->work, WORK_HINT, &first->job);
        } else {
            first->result = FAIL_MEMORY(&first->error);
            discard(first);
        }
    }
}

static void piece_done(struct job *job)
{
    struct hint *hint = CONTAINER_OF(job, struct hint, job);
    struct hint_cache *cache = hint->cache;
    struct memory *memory = hint->builder.memory;
    if (hint->result != OK || is_stale(hint) || memory->registry->work->stopping) {
        discard(hint);
    } else if (!hint->builder.complete) {
        work_submit(memory->registry->work, WORK_HINT, job);
        return;
    } else {
        settle_ration(hint, hint->builder.runs_done > 0);
        release_contents(&hint->builder);
        hint->ready = true;
        hint->ready_ns = hint->used_ns = uv_hrtime();
        for (struct request *request; (request = TAILQ_FIRST(&hint->waiting));) {
            TAILQ_REMOVE(&hint->waiting, request, link);
            request->retry(request);
        }
    }
    start_next(cache);
}

static struct hint *find(struct hint_cache *cache, const struct matrix *matrix)
{
    struct hint *hint;
    LIST_FOREACH (hint, &cache->hints, link)
        if (same_matrix(&hint->builder.matrix, matrix))
            break;
    return hint;
}

uint64_t hint_cache_checksum(struct hint_cache *cache, const struct matrix *matrix)
{
    const struct hint *hint = find(cache, matrix);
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

static status add(struct hint_cache *cache, struct request *request, const struct matrix *matrix,
                  struct hint **added)
{
    struct memory *memory = request->memory;
    struct hint *hint = malloc(sizeof *hint);
    status result = hint ? ration(request) : FAIL_MEMORY(&request->error);
    if (result != OK) {
        free(hint);
        return result;
    }
    *hint = (struct hint){.cache = cache,
                          .job = {.run = run_piece, .done = piece_done},
                          .builder = {.memory = memory_hold(memory),
                                      .matrix = *matrix,
                                      .contents = contents_hold(memory->seen.stored.contents),
                                      .generation = memory->seen.stored.meta->generation,
                                      .by_owner = request->by_owner,
                                      .size = matrix->scheme->hint_bytes(&matrix->shape)}};
    TAILQ_INIT(&hint->waiting);
    LIST_INSERT_HEAD(&cache->hints, hint, link);
    *added = hint;
    return OK;
}

status check_hint(struct hint_cache *cache, struct request *request, size_t *reply_bytes)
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
    const struct hint *hint = find(cache, &matrix);
    *reply_bytes = hint && hint->ready ? wanted->length : 0;
    return OK;
}

void serve_hint(struct hint_cache *cache, struct request *request)
{
    struct matrix matrix;
    struct hint *hint = NULL;
    status result = matrix_of(request, &matrix);
    if (result == OK && !(hint = find(cache, &matrix)))
        result = add(cache, request, &matrix, &hint);
    if (result != OK) {
        request_finish(request, result);
    } else if (hint->ready) {
        hint->used_ns = uv_hrtime();
        request->data = hint->builder.data + request->message->hint->offset;
        request->size = request->message->hint->length;
        request->borrowed = true;
        request_finish(request, OK);
    } else {
        request->waits_for = WORK_HINT;
        TAILQ_INSERT_TAIL(&hint->waiting, request, link);
        start_next(cache);
    }
}

uint64_t hint_cache_prune(struct hint_cache *cache, bool all)
{
    uint64_t bytes = 0;
    for (struct hint *hint = LIST_FIRST(&cache->hints), *next; hint; hint = next) {
        next = LIST_NEXT(hint, link);
        /* Requests that wait for this hint's room wait on no thread. Count a step, so that they
         * still get progress replies. */
        if (is_sheltered(hint))
            hint->builder.memory->registry->work->queues[WORK_HINT].activity.steps++;
        if (all || ((hint->ready || !hint->builder.data) && is_stale(hint)))
            discard(hint);
        else if (hint->builder.data)
            bytes += hint->builder.size;
    }
    start_next(cache);
    return bytes;
}
