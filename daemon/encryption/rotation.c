#include "daemon/encryption/rotation.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/base/log.h"
#include "daemon/encryption/reencrypt.h"
#include "daemon/memory/files.h"

#define MAX_BATCH_BYTES (16 * MIB)
#define BATCH_NS 200000000

/* A batch that is computed and not yet written. It is written while the next is computed. */
struct output {
    uint8_t *data;
    struct cursor end;
};

struct rotation {
    struct updater updater;
    struct memory *memory;
    Ismr__TokenRecord *token;
    struct volume *target;
    struct layout layout;
    uint8_t instance[INSTANCE_BYTES];
    struct cursor written;
    struct output held;
    size_t batch_runs;
    bool renamed;
    status write_result;
    struct error write_error;
};

static struct rotation *rotation_of(const struct memory *memory)
{
    return CONTAINER_OF(memory->updater, struct rotation, updater);
}

static uint64_t slots_before(const struct rotation *rotation, const struct cursor *cursor)
{
    return min64(cursor->runs * rotation->layout.run_slots,
                 rotation->memory->now.meta->state->slots);
}

static uint64_t all_runs(const struct rotation *rotation)
{
    return divide_up(rotation->memory->now.meta->state->slots, rotation->layout.run_slots);
}

static status put_output(struct transaction *transaction, void *context, struct error *error)
{
    struct rotation *rotation = context;
    const struct facts *now = &rotation->memory->now;
    const struct cursor *end = &rotation->held.end;
    uint64_t run_slots = rotation->layout.run_slots, first = rotation->written.runs * run_slots;
    TRY(runs_write(transaction, &rotation->layout, first, rotation->held.data,
                   end->runs * run_slots - first, error));

    Ismr__Meta meta = *now->meta;
    Ismr__State state = *meta.state;
    Ismr__Revision revision = *state.revision;
    Ismr__Update update = ISMR__UPDATE__INIT;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    revision.epoch++;
    state.revision = &revision;
    state.escrow = rotation->token->escrow;
    progress.done = slots_before(rotation, end);
    progress.total = state.slots;
    update.progress = &progress;
    update.token_hash = message_bytes(now->token_hash, sizeof now->token_hash);
    update.digest = message_bytes(end->digest, DIGEST_BYTES);
    update.failed_slots = end->failed_slots;
    meta.instance = message_bytes(rotation->instance, INSTANCE_BYTES);
    meta.state = &state;
    meta.update = &update;
    meta.generation = rotation->layout.generation;
    meta.epoch_started = (uint64_t)time(NULL);
    return meta_put(transaction, &meta, error);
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
    TRY(volume_alter(rotation->target,
                     layout_disk_bytes(&rotation->layout, runs) + 2 * MAX_LABEL_BYTES, put_output,
                     rotation, error));
    rotation->memory->registry->counters->rotated_bytes += runs * rotation->layout.run_bytes;
    rotation->written = rotation->held.end;
    drop_held(rotation);
    return OK;
}

static void write_meanwhile(void *context)
{
    struct rotation *rotation = context;
    rotation->write_result = write_held(rotation, &rotation->write_error);
}

static void close_target(struct rotation *rotation)
{
    volume_drop(rotation->target);
    rotation->target = NULL;
    rotation->written = (struct cursor){0};
    drop_held(rotation);
}

/* ERR_NOT_FOUND or ERR_CORRUPT if there is nothing to go on with. */
static status resume(struct rotation *rotation, const char *path, struct error *error)
{
    const struct facts *now = &rotation->memory->now;
    SCOPED(message_release) Ismr__Meta *meta = NULL;
    TRY(volume_open(&rotation->target, path, error));
    TRY(meta_load(&meta, rotation->target, error));
    const Ismr__Update *update = meta->update;
    if (!update || !same_bytes(update->token_hash, now->token_hash, sizeof now->token_hash) ||
        update->digest.len != DIGEST_BYTES || update->progress->done > now->meta->state->slots)
        return FAIL(error, ERR_CORRUPT, "%s belongs to another rotation", path);
    memcpy(rotation->instance, meta->instance.data, INSTANCE_BYTES);
    memcpy(rotation->written.digest, update->digest.data, DIGEST_BYTES);
    rotation->written.runs = divide_up(update->progress->done, rotation->layout.run_slots);
    rotation->written.failed_slots = update->failed_slots;
    drop_held(rotation);
    return OK;
}

static status open_target(struct rotation *rotation, struct error *error)
{
    char path[PATH_MAX];
    TRY(memory_path(rotation->memory, ROTATION_FILE, path, error));
    status result = resume(rotation, path, error);
    if (result == ERR_NOT_FOUND || result == ERR_CORRUPT) {
        /* Upd is deterministic, so starting again gives the same bytes. */
        close_target(rotation);
        randombytes_buf(rotation->instance, INSTANCE_BYTES);
        TRY(volume_create(&rotation->target, path, error));
        TRY(write_held(rotation, error));
        result = volume_sync(rotation->target, error);
    }
    TRY(result);
    rotation->memory->updated_slots = slots_before(rotation, &rotation->written);
    uint64_t left = all_runs(rotation) - rotation->written.runs;
    return volume_reserve(rotation->target, layout_disk_bytes(&rotation->layout, left) + 64 * KIB,
                          error);
}

status rotation_open(struct memory *memory, struct error *error)
{
    struct rotation *rotation = rotation_of(memory);
    status result = rotation->target ? OK : open_target(rotation, error);
    if (result != OK)
        close_target(rotation);
    return result;
}

/* Batches grow or shrink to take about the same time under every scheme. */
static void pace(struct rotation *rotation, const struct batch *batch)
{
    uint64_t ideal = batch->runs * BATCH_NS / max64(batch->nanoseconds, 1);
    uint64_t least = reencrypt_least_runs(&rotation->layout, batch->threads);
    rotation->batch_runs = min64(max64(ideal, least), MAX_BATCH_BYTES / rotation->layout.run_bytes);
}

static status compute_batch(struct rotation *rotation, struct error *error)
{
    struct memory *memory = rotation->memory;
    struct output next = {.end = rotation->held.end};
    SCOPED(snapshot_close) struct snapshot source = {0};
    TRY(snapshot_open(&source, memory->now.volume, error));
    struct batch batch = {.source = &source,
                          .scheme = ue_scheme_by_id(source.meta->settings->ue_scheme),
                          .token = rotation->token->token.data,
                          .threads = (unsigned)memory->registry->options->threads,
                          .runs = min64(rotation->batch_runs, source.runs - next.end.runs),
                          .meanwhile = rotation->held.data ? write_meanwhile : NULL,
                          .context = rotation,
                          .progress = &memory->updated_slots,
                          .cancel = {&memory->interrupt, &memory->registry->work->stopping}};
    if (!(batch.out = next.data = malloc(batch.runs * source.layout.run_bytes)))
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
    /* However many rotations there are, few batches wait in memory between steps. */
    return ++memory->registry->held_batches > 1 ? write_held(rotation, error) : OK;
}

static status swap_files(struct rotation *rotation, struct error *error)
{
    struct memory *memory = rotation->memory;
    char path[PATH_MAX];
    TRY(memory_path(memory, DATA_FILE, path, error));
    if (!rotation->renamed)
        TRY(volume_rename(rotation->target, path, error));
    rotation->renamed = true;
    TRY(memory_sync(memory, error));
    TRY(memory_path(memory, TOKEN_FILE, path, error));
    TRY(file_erase(path, error));

    TRY(meta_load(&memory->now.meta, rotation->target, error));
    memory->now.volume = volume_hold(rotation->target);
    memory->registry->counters->rotations++;
    log_line("memory %s: rotated to epoch %llu; %llu slots would not update", memory->name,
             (unsigned long long)memory->now.meta->state->revision->epoch,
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
    return swap_files(rotation, error);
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
    if (!rotation->renamed)
        close_target(rotation);
}

static void rotation_free(struct updater *updater)
{
    struct rotation *rotation = CONTAINER_OF(updater, struct rotation, updater);
    close_target(rotation);
    message_free(rotation->token);
    free(rotation);
}

status rotation_attach(struct memory *memory, Ismr__TokenRecord *token, struct error *error)
{
    struct facts *now = &memory->now;
    struct rotation *rotation = malloc(sizeof *rotation);
    if (!rotation)
        return FAIL_MEMORY(error);
    *rotation = (struct rotation){.updater = {step, rotation_free},
                                  .memory = memory,
                                  .token = token,
                                  .layout = layout_make(now->meta->settings->slot_bytes, 1, false),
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
