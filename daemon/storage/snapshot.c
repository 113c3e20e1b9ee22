#include "daemon/storage/snapshot.h"

#include <sys/mman.h>

#include "common/base/scope.h"

static char meta_key[] = "m";

status meta_put(struct transaction *transaction, const Ismr__Meta *meta, struct error *error)
{
    Ismr__Meta stored = *meta;
    stored.format = DISK_FORMAT;
    stored.least_bytes = volume_bytes(transaction->volume);
    MDB_val key = {1, meta_key}, value = {.mv_size = ismr__meta__get_packed_size(&stored)};
    TRY(volume_result(transaction->volume,
                      mdb_put(transaction->txn, transaction->dbi, &key, &value, MDB_RESERVE),
                      error));
    ismr__meta__pack(&stored, value.mv_data);
    return OK;
}

static status copy_out_meta(struct transaction *transaction, void *packed, struct error *error)
{
    MDB_val key = {1, meta_key}, value;
    TRY(volume_result(transaction->volume,
                      mdb_get(transaction->txn, transaction->dbi, &key, &value), error));
    if (value.mv_size > 5 * MAX_LABEL_BYTES)
        return volume_condemn(transaction->volume, "its meta record is too large", error);
    return buffer_append(packed, value.mv_data, value.mv_size, error);
}

static bool sound_state(const Ismr__State *state, size_t slot_bytes)
{
    return state && state->revision && state->slots <= (UINT64_C(1) << 60) / slot_bytes;
}

static bool sound_meta(const Ismr__Meta *meta)
{
    size_t slot_bytes = meta->settings ? meta->settings->slot_bytes : 0;
    return slot_bytes > 0 && slot_bytes <= MAX_SLOT_BYTES && sound_state(meta->state, slot_bytes) &&
           meta->instance.len == INSTANCE_BYTES && meta->change.len == ID_BYTES &&
           (meta->prepared.len == 0 ||
            (meta->prepared.len == ID_BYTES && sound_state(meta->next, slot_bytes))) &&
           (!meta->update || meta->update->progress);
}

status snapshot_open(struct snapshot *snapshot, struct volume *volume, struct error *error)
{
    SCOPED(buffer_free) struct buffer packed = {0};
    TRY(transaction_begin(&snapshot->transaction, volume, error));
    TRY(transaction_run(&snapshot->transaction, copy_out_meta, &packed, error));
    status result = record_unpack(volume_name(volume), &ismr__meta__descriptor, packed.data,
                                  packed.size, &snapshot->meta, error);
    const Ismr__Meta *meta = snapshot->meta;
    if (result == ERR_CORRUPT || (result == OK && !sound_meta(meta)))
        return volume_condemn(volume, "its meta record is ill-formed", error);
    TRY(result);
    if (meta->least_bytes > volume_bytes(volume))
        return volume_condemn(volume, "it has been truncated", error);

    snapshot->layout = layout_make(meta->settings->slot_bytes, meta->generation, false);
    return OK;
}

void snapshot_close(struct snapshot *snapshot)
{
    transaction_end(&snapshot->transaction);
    message_free(snapshot->meta);
    *snapshot = (struct snapshot){0};
}

status meta_load(Ismr__Meta **meta, struct volume *volume, struct error *error)
{
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    TRY(snapshot_open(&snapshot, volume, error));
    *meta = snapshot.meta;
    snapshot.meta = NULL;
    return OK;
}

struct range {
    const struct layout *layout;
    uint64_t first;
    size_t count;
    void *out;
};

static status find_runs(struct transaction *transaction, void *context, struct error *error)
{
    struct range *range = context;
    const uint8_t **runs = range->out;
    for (size_t i = 0; i < range->count; i++)
        TRY(runs_find(transaction, range->layout, range->first + i, &runs[i], error));
    return OK;
}

status snapshot_runs(struct snapshot *snapshot, uint64_t first, size_t count, const uint8_t **runs,
                     struct error *error)
{
    struct range range = {&snapshot->layout, first, count, runs};
    return transaction_run(&snapshot->transaction, find_runs, &range, error);
}

void snapshot_evict(const struct snapshot *snapshot, const uint8_t *const *runs, size_t count)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE), size = snapshot->layout.run_bytes;
    for (size_t first = 0, last; first < count; first = last + 1) {
        /* Neighbouring runs are evicted in one call, since the cache may hold several in one large
         * page. */
        for (last = first; last + 1 < count; last++)
            if ((uintptr_t)runs[last + 1] - (uintptr_t)runs[last] > size + 16 * page)
                break;
        const uint8_t *start = runs[first] - (uintptr_t)runs[first] % page;
        madvise((void *)start, (size_t)(runs[last] - start) + size, MADV_PAGEOUT);
    }
}

static status copy_bytes(struct transaction *transaction, void *context, struct error *error)
{
    struct range *range = context;
    size_t run_bytes = range->layout->run_bytes;
    for (size_t done = 0; done < range->count;) {
        const uint8_t *run;
        uint64_t at = range->first + done;
        size_t step = min64(range->count - done, run_bytes - at % run_bytes);
        TRY(runs_find(transaction, range->layout, at / run_bytes, &run, error));
        memcpy((uint8_t *)range->out + done, run + at % run_bytes, step);
        done += step;
    }
    return OK;
}

status snapshot_copy(struct snapshot *snapshot, uint64_t offset, size_t size, uint8_t *to,
                     struct error *error)
{
    struct range range = {&snapshot->layout, offset, size, to};
    return transaction_run(&snapshot->transaction, copy_bytes, &range, error);
}
