#include "daemon/encryption/rotation.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/base/log.h"
#include "daemon/encryption/reencrypt.h"
#include "daemon/memory/registry.h"

#define MAX_BATCH_BYTES (16 * MIB)
#define BATCH_NS 200000000 /* how long computing a batch should take */

/* A batch that is computed and not yet written. It is written while the next is computed. */
struct output {
    uint8_t *data;
    struct cursor end;
};

struct rotation {
    struct updater updater;
    struct memory *memory;
    Ismr__TokenRecord *token;
    struct rewrite *rewrite; /* NULL until rotation_open, and again after most failures */
    size_t run_slots, run_bytes;
    struct cursor written;
    struct output held;
    size_t batch_runs;
    status write_result; /* of write_meanwhile */
    struct error write_error;
};

static struct rotation *rotation_of(const struct memory *memory)
{
    return CONTAINER_OF(memory->updater, struct rotation, updater);
}

static uint64_t slots_before(const struct rotation *rotation, const struct cursor *cursor)
{
    return min64(cursor->runs * rotation->run_slots,
                 rotation->memory->now.stored.meta->state->slots);
}

static uint64_t all_runs(const struct rotation *rotation)
{
    return divide_up(rotation->memory->now.stored.meta->state->slots, rotation->run_slots);
}

static void drop_held(struct rotation *rotation)
{
    if (rotation->held.data)
        rotation->memory->registry->held_batches--;
    free(rotation->held.data);
    rotation->held = (struct output){.end = rotation->written};
}

static status write_held(struct rotation *rotation, struct error *error)
{
    uint64_t runs = rotation->held.end.runs - rotation->written.runs;
    TRY(rewrite_append(rotation->rewrite, rotation->held.data, &rotation->held.end, error));
    rotation->memory->registry->counters->rotated_bytes += runs * rotation->run_bytes;
    rotation->written = rotation->held.end;
    drop_held(rotation);
    return OK;
}

static void write_meanwhile(void *context)
{
    struct rotation *rotation = context;
    rotation->write_result = write_held(rotation, &rotation->write_error);
}

static void close_rewrite(struct rotation *rotation)
{
    rewrite_close(rotation->rewrite);
    rotation->rewrite = NULL;
    rotation->written = (struct cursor){0};
    drop_held(rotation);
}

/* If storage has lost the runs that were written, the cursor starts again from the first. Updates
 * are deterministic, so the runs come out the same. */
static status open_rewrite(struct rotation *rotation, struct error *error)
{
    struct memory *memory = rotation->memory;
    TRY(rewrite_open(&rotation->rewrite, memory->storage, &memory->now.stored,
                     memory->now.token_hash, rotation->token->escrow, &rotation->written, error));
    rotation->held.end = rotation->written;
    memory->updated_slots = slots_before(rotation, &rotation->written);
    return rewrite_reserve(rotation->rewrite, error);
}

status rotation_open(struct memory *memory, struct error *error)
{
    struct rotation *rotation = rotation_of(memory);
    status result = rotation->rewrite ? OK : open_rewrite(rotation, error);
    if (result != OK)
        close_rewrite(rotation);
    return result;
}

/* Batches grow or shrink to take about the same time under every scheme. */
static void pace(struct rotation *rotation, const struct batch *batch)
{
    uint64_t ideal = batch->runs * BATCH_NS / max64(batch->nanoseconds, 1);
    uint64_t least = reencrypt_least_runs(batch->source->slot_bytes, batch->threads);
    rotation->batch_runs = min64(max64(ideal, least), MAX_BATCH_BYTES / rotation->run_bytes);
}

static status compute_batch(struct rotation *rotation, struct error *error)
{
    struct memory *memory = rotation->memory;
    struct output next = {.end = rotation->held.end};
    SCOPED(view_close) struct view source = {0};
    TRY(view_open(&source, memory->now.stored.contents, error));
    struct batch batch = {.source = &source,
                          .scheme = ue_scheme_by_id(source.meta->settings->ue_scheme),
                          .token = rotation->token->token.data,
                          .threads = (unsigned)memory->registry->options->threads,
                          .runs = min64(rotation->batch_runs, source.runs - next.end.runs),
                          .meanwhile = rotation->held.data ? write_meanwhile : NULL,
                          .context = rotation,
                          .progress = &memory->updated_slots,
                          .cancel = {&memory->interrupt, &memory->registry->work->stopping}};
    if (!(batch.out = next.data = malloc(batch.runs * source.run_bytes)))
        return FAIL_MEMORY(error);
    memory->updated_slots = slots_before(rotation, &next.end);
    rotation->write_result = OK;
    status result = reencrypt_batch(&batch, &next.end, error);
    if (rotation->write_result != OK) {
        result = rotation->write_result;
        *error = rotation->write_error;
    }
    if (result != OK || batch.cancelled) {
        free(next.data);
        return result;
    }
    pace(rotation, &batch);
    rotation->held = next;
    /* Only one batch in the whole daemon waits in memory between steps, however many rotations
     * there are. Any other is written at once. */
    return ++memory->registry->held_batches > 1 ? write_held(rotation, error) : OK;
}

static status finish(struct rotation *rotation, struct error *error)
{
    struct memory *memory = rotation->memory;
    TRY(rewrite_finish(rotation->rewrite, error));
    memory->registry->counters->rotations++;
    log_line("memory %s: rotated to epoch %llu; %llu slots would not update", memory->name,
             (unsigned long long)memory->now.stored.meta->state->revision->epoch,
             (unsigned long long)rotation->written.failed_slots);
    ignore(memory_end_update(memory, error));
    return OK;
}

static status take_step(struct rotation *rotation, struct error *error)
{
    TRY(rotation_open(rotation->memory, error));
    if (rotation->held.end.runs < all_runs(rotation))
        return compute_batch(rotation, error);
    if (rotation->held.data)
        TRY(write_held(rotation, error));
    return finish(rotation, error);
}

static void step(struct memory *memory)
{
    struct rotation *rotation = rotation_of(memory);
    struct error error;
    if (take_step(rotation, &error) == OK) {
        if (memory->updater)
            memory->now.failed_slots = rotation->held.end.failed_slots;
        return;
    }
    snprintf(memory->now.stall, sizeof memory->now.stall, "%.*s", (int)sizeof memory->now.stall - 1,
             error.message);
    log_line("memory %s: its rotation has stalled: %s", memory->name, error.message);
    if (!rotation->rewrite || !rewrite_is_irrevocable(rotation->rewrite))
        close_rewrite(rotation);
}

static void rotation_free(struct updater *updater)
{
    struct rotation *rotation = CONTAINER_OF(updater, struct rotation, updater);
    close_rewrite(rotation);
    message_free(rotation->token);
    free(rotation);
}

status rotation_attach(struct memory *memory, Ismr__TokenRecord *token, struct error *error)
{
    struct facts *now = &memory->now;
    struct rotation *rotation = malloc(sizeof *rotation);
    if (!rotation)
        return FAIL_MEMORY(error);
    size_t slot_bytes = now->stored.meta->settings->slot_bytes;
    *rotation = (struct rotation){.updater = {step, rotation_free},
                                  .memory = memory,
                                  .token = token,
                                  .run_slots = run_slots(slot_bytes),
                                  .run_bytes = run_slots(slot_bytes) * slot_bytes,
                                  .batch_runs = 1};
    memory->updater = &rotation->updater;
    memory->updated_slots = 0;
    now->need_update = true;
    now->failed_slots = 0;
    now->update_started = (uint64_t)time(NULL);
    crypto_generichash(now->token_hash, sizeof now->token_hash, token->token.data, token->token.len,
                       NULL, 0);
    return OK;
}
