#include "daemon/storage/runs.h"

/* A key is a letter, then a run's number and a generation, both big-endian so that keys sort. */
enum {
    RUN = 'r',
    STAGED = 's', /* such a key has no value, and marks a run of the staged generation */
    KEY_SIZE = 17,
    /* After LMDB's page header of 16 bytes, this puts a run at the start of a cache line. */
    PADDING = 48
};

struct place {
    uint8_t letter; /* 0 if there is no such place */
    uint64_t run, generation;
    MDB_val value;
};

/* The content of an absent run. It is never written, so it takes no memory. It is not const, since
 * that would put it in the executable. */
static _Alignas(64) uint8_t zeros[MAX_SLOT_BYTES];

struct layout layout_make(size_t slot_bytes, uint64_t generation, bool staged)
{
    size_t slots = run_slots(slot_bytes);
    return (struct layout){slot_bytes, slots, slots * slot_bytes, generation, staged};
}

uint64_t layout_disk_bytes(const struct layout *layout, uint64_t runs)
{
    return runs * (layout->run_bytes + 5 * KIB);
}

static MDB_val make_key(uint8_t bytes[KEY_SIZE], uint8_t letter, uint64_t run, uint64_t generation)
{
    bytes[0] = letter;
    store64(bytes + 1, __builtin_bswap64(run));
    store64(bytes + 9, __builtin_bswap64(generation));
    return (MDB_val){KEY_SIZE, bytes};
}

/* Finds the first key at or after `from` or, with `back`, the last key before it. */
static status seek(struct transaction *transaction, struct place from, bool back,
                   struct place *found, struct error *error)
{
    uint8_t bytes[KEY_SIZE];
    MDB_val key = make_key(bytes, from.letter, from.run, from.generation);
    MDB_cursor *cursor = transaction->cursor;
    *found = (struct place){0};
    TRY(volume_result(transaction->volume,
                      cursor ? mdb_cursor_renew(transaction->txn, cursor)
                             : mdb_cursor_open(transaction->txn, transaction->dbi, &cursor),
                      error));
    int code = mdb_cursor_get(cursor, &key, back ? NULL : &found->value, MDB_SET_RANGE);
    if (back && (code == MDB_SUCCESS || code == MDB_NOTFOUND))
        code = mdb_cursor_get(cursor, &key, &found->value, code ? MDB_LAST : MDB_PREV);
    if (!transaction->cursor)
        mdb_cursor_close(cursor);
    if (code == MDB_NOTFOUND)
        return OK;
    TRY(volume_result(transaction->volume, code, error));

    const uint8_t *at = key.mv_data;
    if (key.mv_size == 1) /* the meta record */
        return OK;
    if (key.mv_size != KEY_SIZE || (memcmp(at, bytes, KEY_SIZE) < 0) != back)
        return volume_condemn(transaction->volume, "its keys are out of order", error);
    found->letter = at[0];
    found->run = __builtin_bswap64(load64(at + 1));
    found->generation = __builtin_bswap64(load64(at + 9));
    return OK;
}

static status next(struct transaction *transaction, uint8_t letter, uint64_t run,
                   struct place *found, struct error *error)
{
    return seek(transaction, (struct place){.letter = letter, .run = run}, false, found, error);
}

static status erase(struct transaction *transaction, uint8_t letter, uint64_t run,
                    uint64_t generation, struct error *error)
{
    uint8_t bytes[KEY_SIZE];
    MDB_val key = make_key(bytes, letter, run, generation);
    return volume_result(transaction->volume,
                         mdb_del(transaction->txn, transaction->dbi, &key, NULL), error);
}

status runs_find(struct transaction *transaction, const struct layout *layout, uint64_t run,
                 const uint8_t **data, struct error *error)
{
    struct place found, after = {.letter = RUN, .run = run, .generation = layout->generation + 1};
    *data = zeros;
    TRY(seek(transaction, after, true, &found, error));
    if (found.letter != RUN || found.run != run)
        return OK;
    if (found.value.mv_size != PADDING + layout->run_bytes)
        return volume_condemn(transaction->volume, "a run has the wrong size", error);
    *data = (const uint8_t *)found.value.mv_data + PADDING;
    return OK;
}

static status write_run(struct transaction *transaction, const struct layout *layout, uint64_t run,
                        size_t offset, const uint8_t *data, size_t size, struct error *error)
{
    const uint8_t *old = NULL;
    if (size < layout->run_bytes)
        TRY(runs_find(transaction, layout, run, &old, error));
    if (old == zeros && data == zeros)
        return OK;

    uint8_t bytes[KEY_SIZE];
    MDB_val key = make_key(bytes, RUN, run, layout->generation);
    MDB_val value = {.mv_size = PADDING + layout->run_bytes};
    TRY(volume_result(transaction->volume,
                      mdb_put(transaction->txn, transaction->dbi, &key, &value, MDB_RESERVE),
                      error));
    uint8_t *to = (uint8_t *)value.mv_data + PADDING;
    memset(value.mv_data, 0, PADDING);
    /* LMDB gives back the same bytes for a run that this transaction has written already. */
    if (old && old != to)
        memcpy(to, old, layout->run_bytes);
    memcpy(to + offset, data, size);
    if (!layout->staged)
        return OK;

    key = make_key(bytes, STAGED, run, layout->generation);
    value = (MDB_val){0, bytes};
    return volume_result(transaction->volume,
                         mdb_put(transaction->txn, transaction->dbi, &key, &value, 0), error);
}

status runs_write(struct transaction *transaction, const struct layout *layout, uint64_t first,
                  const uint8_t *slots, uint64_t count, struct error *error)
{
    for (uint64_t done = 0; done < count;) {
        uint64_t run = (first + done) / layout->run_slots,
                 skip = (first + done) % layout->run_slots;
        uint64_t step = min64(count - done, layout->run_slots - skip);
        TRY(write_run(transaction, layout, run, skip * layout->slot_bytes,
                      slots ? slots + done * layout->slot_bytes : zeros, step * layout->slot_bytes,
                      error));
        done += step;
    }
    return OK;
}

static status erase_runs_from(struct transaction *transaction, uint64_t run, struct error *error)
{
    for (struct place place;;) {
        TRY(next(transaction, RUN, run, &place, error));
        if (place.letter != RUN)
            return OK;
        TRY(erase(transaction, RUN, place.run, place.generation, error));
    }
}

static status erase_staged_from(struct transaction *transaction, uint64_t run, struct error *error)
{
    for (struct place place;;) {
        TRY(next(transaction, STAGED, run, &place, error));
        if (place.letter != STAGED)
            return OK;
        TRY(erase(transaction, STAGED, place.run, place.generation, error));
        TRY(erase(transaction, RUN, place.run, place.generation, error));
    }
}

status runs_trim(struct transaction *transaction, const struct layout *layout, uint64_t slots,
                 struct error *error)
{
    uint64_t runs = divide_up(slots, layout->run_slots), spare = runs * layout->run_slots - slots;
    TRY(layout->staged ? erase_staged_from(transaction, runs, error)
                       : erase_runs_from(transaction, runs, error));
    if (spare == 0)
        return OK;
    const uint8_t *last;
    size_t spare_bytes = spare * layout->slot_bytes;
    TRY(runs_find(transaction, layout, runs - 1, &last, error));
    if (memcmp(last + layout->run_bytes - spare_bytes, zeros, spare_bytes) == 0)
        return OK;
    return runs_write(transaction, layout, slots, NULL, spare, error);
}

status runs_commit(struct transaction *transaction, const struct layout *layout, uint64_t slots,
                   struct error *error)
{
    for (struct place staged, oldest;;) {
        TRY(next(transaction, STAGED, 0, &staged, error));
        if (staged.letter != STAGED)
            break;
        TRY(erase(transaction, STAGED, staged.run, staged.generation, error));
        TRY(next(transaction, RUN, staged.run, &oldest, error));
        if (oldest.letter != RUN || oldest.run != staged.run)
            return volume_condemn(transaction->volume, "a staged run is missing", error);
        if (oldest.generation < layout->generation)
            TRY(erase(transaction, RUN, oldest.run, oldest.generation, error));
    }
    return erase_runs_from(transaction, divide_up(slots, layout->run_slots), error);
}

status runs_discard(struct transaction *transaction, struct error *error)
{
    return erase_staged_from(transaction, 0, error);
}
