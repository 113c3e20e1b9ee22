#include "daemon/retrieval/derived.h"

#include <isa-l/crc64.h>

#include "daemon/memory/registry.h"
#include "daemon/retrieval/hint_builder.h"
#include "daemon/retrieval/packing_builder.h"

/* A reader chooses the width of row, and the hint for each new width costs about a thousand scans.
 * So readers may have FREE_HINTS built for each version of a table. Each further one must wait for
 * REST_FACTOR times as long as the last one took, and at least LEAST_REST_NS. */
#define FREE_HINTS 3
#define REST_FACTOR 20
#define LEAST_REST_NS UINT64_C(10000000000)

/* What is new is sheltered from eviction for this long, so that those who waited can use it. */
#define SHELTER_NS UINT64_C(2000000000)

struct derived {
    LIST_ENTRY(derived) link;
    struct derived_cache *cache;
    struct request_list waiting;
    bool started; /* false while it waits for room in the heap */
    bool ready, retired;
    unsigned holds;
    uint64_t ready_ns, used_ns;

    /* Until it is ready, a job may be writing these. Meanwhile the loop reads only the builder's
     * `packed`, and the members that its caller sets, which the job leaves alone. */
    struct job job;
    struct builder builder;
    uint64_t checksum, cost_ns;
    status result;
    struct error error;
};

static size_t size_of(const struct matrix *matrix)
{
    const struct pir_scheme *scheme = matrix->scheme;
    return scheme->packing ? scheme->packing->bytes(&matrix->shape)
                           : scheme->hint_bytes(&matrix->shape);
}

static bool fits_heap(const struct memory *memory, const struct matrix *matrix)
{
    return size_of(matrix) <= memory->registry->options->hint_bytes;
}

static bool takes_file(const struct memory *memory, const struct matrix *matrix)
{
    const struct pir_shape *shape = &matrix->shape;
    return matrix->scheme->packing &&
           (matrix->of_table ||
            (!fits_heap(memory, matrix) && size_of(matrix) <= shape->rows * shape->row_bytes));
}

/* The bytes of the heap that it has taken. */
static size_t taken_bytes(const struct derived *derived)
{
    return derived->builder.heap ? derived->builder.size : 0;
}

static void run_piece(struct job *job)
{
    struct derived *derived = CONTAINER_OF(job, struct derived, job);
    struct builder *builder = &derived->builder;
    bool is_hint = !builder->matrix.scheme->packing;
    uint64_t start = uv_hrtime();
    derived->result = (is_hint ? hint_builder_advance : packing_builder_advance)(
        builder, &job->queue->activity, &derived->error);
    if (derived->result == OK && builder->complete && is_hint)
        derived->checksum = crc64_ecma_refl(0, builder->heap, builder->size);
    derived->cost_ns += uv_hrtime() - start;
}

static void release_contents(struct builder *builder)
{
    division_close(&builder->division);
    view_close_later(&builder->view, builder->memory->registry->work);
    contents_drop(builder->matrix.contents);
    builder->matrix.contents = NULL;
}

/* Readers have no choice of packings, so those need no ration. */
static bool is_rationed(const struct matrix *matrix, bool by_owner)
{
    return !by_owner && !matrix->scheme->packing;
}

/* Ends a reader's hint as pending. Only one that was `computed` counts against the readers' ration;
 * one that failed or came from the disk does not. */
static void settle_ration(const struct derived *derived, bool computed)
{
    const struct builder *builder = &derived->builder;
    struct hint_ration *ration = &builder->memory->hints;
    if (!is_rationed(&builder->matrix, builder->by_owner) ||
        ration->serial != builder->matrix.serial)
        return;
    ration->pending--;
    if (computed) {
        ration->made++;
        ration->next_ns = uv_hrtime() + max64(REST_FACTOR * derived->cost_ns, LEAST_REST_NS);
    }
}

/* If building failed, the requests that wait fail too. Otherwise they are tried again. */
static void dismiss_waiting(struct derived *derived)
{
    for (struct request *request; (request = TAILQ_FIRST(&derived->waiting));) {
        TAILQ_REMOVE(&derived->waiting, request, link);
        request->packed = NULL;
        request->error = derived->error;
        if (derived->result == OK || derived->result == ERR_NOT_FOUND)
            request->retry(request);
        else
            request_finish(request, derived->result);
    }
}

static void close_file(struct job *job)
{
    packing_close(&CONTAINER_OF(job, struct derived, job)->builder.file);
}

static void file_closed(struct job *job)
{
    free(CONTAINER_OF(job, struct derived, job));
}

static void discard(struct derived *derived)
{
    struct work *work = derived->builder.memory->registry->work;
    LIST_REMOVE(derived, link);
    if (!derived->ready)
        settle_ration(derived, false);
    dismiss_waiting(derived);
    release_contents(&derived->builder);
    memory_release(derived->builder.memory);
    free(derived->builder.heap);
    if (derived->builder.file && !work->stopping) {
        derived->job = (struct job){.run = close_file, .done = file_closed};
        work_submit(work, WORK_ALTER, &derived->job);
    } else {
        packing_close(&derived->builder.file);
        free(derived);
    }
}

static bool is_stale(const struct derived *derived)
{
    const struct memory *memory = derived->builder.memory;
    uint64_t serial = derived->builder.matrix.serial;
    return derived->retired || (serial != memory->serial && serial != memory->next_serial);
}

static bool is_sheltered(const struct derived *derived)
{
    return derived->holds > 0 ||
           (derived->ready && !is_stale(derived) && uv_hrtime() - derived->ready_ns <= SHELTER_NS);
}

static bool make_room(struct derived_cache *cache, uint64_t size, uint64_t limit)
{
    for (;;) {
        struct derived *derived, *oldest = NULL;
        uint64_t used = 0, busy = 0;
        LIST_FOREACH (derived, &cache->list, link) {
            // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): discard unlinks what it frees
            bool evictable = derived->builder.heap && derived->ready && !is_sheltered(derived);
            used += taken_bytes(derived);
            busy += evictable ? 0 : taken_bytes(derived);
            if (evictable && (!oldest || derived->used_ns < oldest->used_ns))
                oldest = derived;
        }
        if (used + size <= limit || busy + size > limit || !oldest)
            return used + size <= limit;
        discard(oldest);
    }
}

static void start(struct derived *derived)
{
    derived->started = true;
    work_submit(derived->builder.memory->registry->work, WORK_HINT, &derived->job);
}

/* Starts to build what waits for room, the oldest first, for as long as there is room. */
static void start_next(struct derived_cache *cache)
{
    for (;;) {
        struct derived *derived, *first = NULL;
        LIST_FOREACH (derived, &cache->list, link)
            // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): discard unlinks what it frees
            if (!derived->started)
                first = derived;
        if (!first)
            return;
        struct builder *builder = &first->builder;
        if (!make_room(cache, builder->size, builder->memory->registry->options->hint_bytes))
            return;
        builder->heap =
            aligned_alloc(CACHE_LINE, divide_up(builder->size, CACHE_LINE) * CACHE_LINE);
        if (builder->heap) {
            start(first);
        } else {
            first->result = FAIL_MEMORY(&first->error);
            discard(first);
        }
    }
}

static void piece_done(struct job *job)
{
    struct derived *derived = CONTAINER_OF(job, struct derived, job);
    struct derived_cache *cache = derived->cache;
    struct work *work = derived->builder.memory->registry->work;
    if (derived->result != OK || is_stale(derived) || work->stopping) {
        discard(derived);
    } else if (!derived->builder.complete) {
        work_submit(work, WORK_HINT, job);
        return;
    } else {
        settle_ration(derived, derived->builder.computing);
        release_contents(&derived->builder);
        derived->ready = true;
        derived->ready_ns = derived->used_ns = uv_hrtime();
        dismiss_waiting(derived);
    }
    start_next(cache);
}

static struct derived *find(struct derived_cache *cache, const struct matrix *matrix)
{
    struct derived *derived;
    LIST_FOREACH (derived, &cache->list, link)
        if (!derived->retired && same_matrix(&derived->builder.matrix, matrix))
            break;
    return derived;
}

struct derived *derived_find(struct derived_cache *cache, const struct matrix *matrix)
{
    struct derived *derived = find(cache, matrix);
    return derived && derived->ready ? derived : NULL;
}

static status ration(struct request *request, const struct matrix *matrix)
{
    struct memory *memory = request->memory;
    if (memory->hints.serial != memory->serial)
        memory->hints = (struct hint_ration){.serial = memory->serial};
    if (!is_rationed(matrix, request->by_owner))
        return OK;
    if (memory->hints.made + memory->hints.pending >= FREE_HINTS &&
        (memory->hints.pending > 0 || uv_hrtime() < memory->hints.next_ns))
        return REFUSE(request, BUSY, "readers have asked for too many hints of this table; wait");
    memory->hints.pending++;
    return OK;
}

/* Keeps a store to one packing in a file. */
static status displace(struct derived_cache *cache, struct request *request)
{
    struct derived *other;
    LIST_FOREACH (other, &cache->list, link) {
        if (other->builder.memory != request->memory || is_stale(other) ||
            !takes_file(request->memory, &other->builder.matrix))
            continue;
        if (!other->ready || is_sheltered(other))
            return REFUSE(request, BUSY, "another packing of this store is in use; wait");
        derived_retire(other);
    }
    return OK;
}

static status add(struct derived_cache *cache, struct request *request, const struct matrix *matrix,
                  struct derived **added)
{
    bool in_file = takes_file(request->memory, matrix);
    if (in_file && !matrix->of_table)
        TRY(displace(cache, request));
    struct derived *derived = malloc(sizeof *derived);
    status result = derived ? ration(request, matrix) : FAIL_MEMORY(&request->error);
    if (result != OK) {
        free(derived);
        return result;
    }
    *derived = (struct derived){.cache = cache,
                                .job = {.run = run_piece, .done = piece_done},
                                .builder = {.memory = memory_hold(request->memory),
                                            .matrix = *matrix,
                                            .by_owner = request->by_owner,
                                            .size = size_of(matrix)}};
    contents_hold(matrix->contents);
    TAILQ_INIT(&derived->waiting);
    LIST_INSERT_HEAD(&cache->list, derived, link);
    if (in_file)
        start(derived);
    *added = derived;
    return OK;
}

status derived_check(struct request *request, const struct matrix *matrix)
{
    if (!fits_heap(request->memory, matrix) && !takes_file(request->memory, matrix))
        return REFUSE(request, LIMIT, "a %s of %zu bytes is over the daemon's --hint-memory",
                      matrix->scheme->packing ? "packing" : "hint", size_of(matrix));
    return OK;
}

struct derived *derived_obtain(struct derived_cache *cache, struct request *request,
                               const struct matrix *matrix)
{
    struct derived *derived = find(cache, matrix);
    status result = derived ? OK : add(cache, request, matrix, &derived);
    if (result != OK) {
        request_finish(request, result);
        return NULL;
    }
    if (derived->ready) {
        derived->used_ns = uv_hrtime();
        return derived;
    }
    request->waits_for = WORK_HINT;
    if (matrix->scheme->packing) {
        request->packed = &derived->builder.packed;
        request->packing_bytes = derived->builder.size;
    }
    TAILQ_INSERT_TAIL(&derived->waiting, request, link);
    start_next(cache);
    return NULL;
}

const uint8_t *derived_data(const struct derived *derived)
{
    return builder_data(&derived->builder);
}

uint64_t derived_checksum(const struct derived *derived)
{
    return derived ? derived->checksum : 0;
}

struct derived *derived_hold(struct derived *derived)
{
    if (derived)
        derived->holds++;
    return derived;
}

void derived_release(struct derived *derived)
{
    if (derived)
        derived->holds--;
}

void derived_retire(struct derived *derived)
{
    if (derived)
        derived->retired = true;
}

uint64_t derived_prune(struct derived_cache *cache, bool all)
{
    uint64_t bytes = 0;
    for (struct derived *derived = LIST_FIRST(&cache->list), *next; derived; derived = next) {
        next = LIST_NEXT(derived, link);
        /* Requests that wait for this one's room wait on no thread. Count a step, so that they
         * still get progress replies. */
        if (derived->builder.heap && is_sheltered(derived))
            derived->builder.memory->registry->work->queues[WORK_HINT].activity.steps++;
        bool idle = derived->ready ? derived->holds == 0 : !derived->started;
        if (all || (idle && is_stale(derived)))
            discard(derived);
        else
            bytes += taken_bytes(derived);
    }
    start_next(cache);
    return bytes;
}
