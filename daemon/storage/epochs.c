/* The two ends of a rotation. Between them, rewrite.c sweeps it through the runs. */
#include <sodium.h>
#include <time.h>

#include "common/net/message.h"
#include "daemon/storage/volume.h"

static status clear_failed_slots(struct volume *volume, void *context, struct error *error)
{
    (void)context;
    return index_put_counter(volume->index, COUNTER_FAILED_SLOTS, 0, error);
}

static status enter_epoch(struct volume *volume, const struct converter *converter,
                          ProtobufCBinaryData escrow, struct error *error)
{
    VOLUME_ENTER(volume, error);
    Ismr__Meta meta = *volume_meta(volume);
    if (meta.rotation)
        return OK;
    Ismr__State state = *meta.state;
    Ismr__Revision revision = *state.revision;
    Ismr__Rotation rotation = ISMR__ROTATION__INIT;
    Ismr__Update update = ISMR__UPDATE__INIT;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    rotation.checksum_key = meta.checksum_key;
    rotation.escrow = state.escrow;
    revision.epoch++;
    state.revision = &revision;
    state.escrow = escrow;
    update.progress = &progress;
    update.token_hash = message_bytes(converter->token_hash, TOKEN_HASH_BYTES);
    meta.state = &state;
    meta.update = &update;
    meta.rotation = &rotation;
    meta.checksum_key = message_bytes(converter->checksum_key, CHECKSUM_KEY_BYTES);
    meta.run_epoch++;
    meta.generation++;
    meta.epoch_started = (uint64_t)time(NULL);
    TRY(volume_transact(volume, (struct transaction){true, &meta, clear_failed_slots, NULL},
                        error));

    volume->epoch = meta.run_epoch;
    memcpy(volume->keys[volume->epoch % 2], converter->checksum_key, CHECKSUM_KEY_BYTES);
    volume->old_runs = volume->live_runs;
    volume->failed_slots = 0;
    return OK;
}

static void set_converter(struct volume *volume, struct converter *converter)
{
    struct converter *earlier = atomic_exchange(&volume->converter, converter);
    if (earlier)
        earlier->free(earlier);
}

status storage_begin_rotation(struct stored *stored, struct converter *converter,
                              ProtobufCBinaryData escrow, struct error *error)
{
    struct volume *volume = volume_of(stored->contents);
    VOLUME_USE(volume, true);
    status result = enter_epoch(volume, converter, escrow, error);
    if (result != OK) {
        converter->free(converter);
        return result;
    }
    set_converter(volume, converter);
    volume_describe(volume, stored);
    return OK;
}

/* The new instance is what keeps a token that a crash leaves behind from being applied again. */
static status record_end(struct volume *volume, const uint8_t digest[DIGEST_BYTES],
                         struct error *error)
{
    VOLUME_ENTER(volume, error);
    uint8_t instance[INSTANCE_BYTES];
    randombytes_buf(instance, sizeof instance);
    Ismr__Meta meta = *volume_meta(volume);
    Ismr__Update update = *meta.update;
    Ismr__Progress progress = ISMR__PROGRESS__INIT;
    progress.done = progress.total = meta.state->slots;
    update.progress = &progress;
    update.digest = message_bytes(digest, DIGEST_BYTES);
    update.failed_slots = volume->failed_slots;
    meta.update = &update;
    meta.instance = message_bytes(instance, sizeof instance);
    meta.rotation = NULL;
    return volume_transact(volume, (struct transaction){.durable = true, .meta = &meta}, error);
}

/* The log still holds the old escrow, and so the old key for whoever has the recovery key. */
static status forget_old_epoch(struct volume *volume, struct error *error)
{
    VOLUME_USE(volume, true);
    set_converter(volume, NULL);
    sodium_memzero(volume->keys[(volume->epoch + 1) % 2], CHECKSUM_KEY_BYTES);
    VOLUME_ENTER(volume, error);
    status result;
    unsigned tries = 0;
    do
        result = index_empty_log(volume->index, error);
    while (reserve_rescues(&volume->folder.disk->reserve, result, error, &tries));
    return volume_check(volume, result, error);
}

static bool knows_segment(struct volume *volume, uint64_t number)
{
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    return segments_find(&locked->segments, number);
}

/* A higher volume is a replacement that is under way. */
static status remove_stray(void *context, const char *word, uint64_t size, uint64_t stored,
                           struct error *error)
{
    (void)size, (void)stored;
    struct volume *volume = context;
    const struct blobs *blobs = &volume->folder.disk->blobs;
    char name[BLOB_NAME_BYTES];
    uint64_t owner, number;
    if (!segment_parse(word, &owner, &number) || owner > volume->number ||
        (owner == volume->number && knows_segment(volume, number)))
        return OK;
    segment_name(name, &volume->folder, owner, number);
    return blobs->remove(blobs, name, error);
}

/* A write to a bucket can land after it was given up and removed. It may hold data under the old
 * key, which must not outlast the rotation. */
static status remove_old_segments(struct volume *volume, struct error *error)
{
    const struct blobs *blobs = &volume->folder.disk->blobs;
    if (blobs_are_remote(blobs))
        TRY(blobs->list(blobs, volume->folder.name, remove_stray, volume, error));
    return blobs->sync_removals(blobs, volume->folder.name, error);
}

status storage_end_rotation(struct stored *stored, struct error *error)
{
    struct volume *volume = volume_of(stored->contents);
    if (volume_meta(volume)->rotation) {
        uint8_t digest[DIGEST_BYTES];
        TRY(volume_collect(volume, true, error));
        if (volume->old_runs > 0)
            return FAIL(error, ERR_UNAVAILABLE, "some runs still need their update");
        TRY(remove_old_segments(volume, error));
        TRY(contents_digest(stored->contents, NULL, digest, error));
        TRY(record_end(volume, digest, error));
        volume_describe(volume, stored);
        volume->untidy = true; /* changes may have left waste while compaction was held back */
    }
    return forget_old_epoch(volume, error);
}

struct rotation_progress contents_progress(const struct contents *contents)
{
    const struct volume *volume = volume_of(contents);
    uint64_t old_runs = volume->old_runs;
    return (struct rotation_progress){.runs_left = old_runs - min64(old_runs, volume->converted),
                                      .failed_slots = volume->failed_slots,
                                      .has_converter = volume->converter != NULL};
}
