#include "daemon/storage/staging.h"

#include <errno.h>

#include "daemon/base/messages.h"
#include "daemon/storage/snapshot.h"

/* A memory that grows leaves room for this many runs, enough for a change that shrinks it again. */
#define SHRINKING_RUNS 4

static struct layout layout_in_place(const Ismr__Meta *meta)
{
    return layout_make(meta->settings->slot_bytes, meta->generation + 1, true);
}

static struct layout layout_of_new_volume(const Ismr__Meta *meta)
{
    return layout_make(meta->settings->slot_bytes, meta->generation, false);
}

static bool is_disk_full(const struct error *error)
{
    return error->system == ENOSPC || error->system == EDQUOT;
}

static status put_meta(struct transaction *transaction, void *meta, struct error *error)
{
    return meta_put(transaction, meta, error);
}

struct writes {
    struct layout layout;
    const Ismr__Write *const *each;
    size_t count;
};

static status put_writes(struct transaction *transaction, void *context, struct error *error)
{
    const struct writes *writes = context;
    for (size_t i = 0; i < writes->count; i++) {
        const Ismr__Write *write = writes->each[i];
        TRY(runs_write(transaction, &writes->layout, write->first, write->slots.data,
                       write->slots.len / writes->layout.slot_bytes, error));
    }
    return OK;
}

static status stage(struct volume *volume, struct writes *writes, struct error *error)
{
    uint64_t runs = 0;
    /* Besides its whole runs, a write may touch part of one at either end. */
    for (size_t i = 0; i < writes->count; i++)
        runs += writes->each[i]->slots.len / writes->layout.run_bytes + 2;
    return transaction_write(volume, layout_disk_bytes(&writes->layout, runs), put_writes, writes,
                             error);
}

status staging_write_in_place(struct volume *volume, const Ismr__Meta *meta,
                              const Ismr__Write *const *writes, size_t count, struct error *error)
{
    struct writes all = {layout_in_place(meta), writes, count};
    status result = stage(volume, &all, error);
    if (result == OK || !is_disk_full(error))
        return result;
    /* LMDB reuses the pages that a transaction freed only after one more has been committed. So
     * commit one that changes nothing, and try again. */
    TRY(transaction_write(volume, 2 * MAX_LABEL_BYTES, put_meta, (void *)meta, error));
    return stage(volume, &all, error);
}

status staging_write_replacement(struct volume *volume, const Ismr__Meta *meta,
                                 const Ismr__Write *const *writes, size_t count,
                                 struct error *error)
{
    return stage(volume, &(struct writes){layout_of_new_volume(meta), writes, count}, error);
}

/* One transaction that alters the runs and stores a new meta record. */
struct step {
    transaction_body *body;
    struct layout layout;
    const Ismr__Meta *meta;
    uint64_t slots;
};

static status prepare_runs(struct transaction *transaction, void *context, struct error *error)
{
    const struct step *step = context;
    TRY(runs_trim(transaction, &step->layout, step->slots, error));
    return meta_put(transaction, step->meta, error);
}

static status commit_runs(struct transaction *transaction, void *context, struct error *error)
{
    const struct step *step = context;
    TRY(runs_commit(transaction, &step->layout, step->slots, error));
    return meta_put(transaction, step->meta, error);
}

static status discard_runs(struct transaction *transaction, void *context, struct error *error)
{
    const struct step *step = context;
    TRY(runs_discard(transaction, error));
    return step ? meta_put(transaction, step->meta, error) : OK;
}

/* The most that preparing or committing adds to the file. */
static uint64_t step_bytes(const struct step *step)
{
    return layout_disk_bytes(&step->layout, 1) + ismr__meta__get_packed_size(step->meta);
}

/* On success, points `*stored` at a copy of the step's meta record. The copy is made first, since
 * nothing may fail once the transaction is committed. */
static status take_step(struct volume *volume, struct step *step, uint64_t bytes,
                        Ismr__Meta **stored, struct error *error)
{
    Ismr__Meta *copy;
    TRY(message_copy(&copy, &step->meta->base, error));
    status result = transaction_write(volume, bytes, step->body, step, error);
    if (result == OK)
        *stored = copy;
    else
        message_free(copy);
    return result;
}

static uint64_t epoch_started(const Ismr__Meta *earlier, const Ismr__State *next)
{
    bool same = earlier && earlier->state->revision->epoch == next->revision->epoch;
    return same ? earlier->epoch_started : (uint64_t)time(NULL);
}

status staging_prepare_replacement(struct volume *volume, Ismr__Meta **meta,
                                   const Ismr__Meta *replaced, const Ismr__State *next,
                                   struct error *error)
{
    Ismr__Meta prepared = **meta;
    prepared.state = (Ismr__State *)next;
    prepared.epoch_started = epoch_started(replaced, next);
    struct step step = {prepare_runs, layout_of_new_volume(*meta), &prepared, next->slots};
    return take_step(volume, &step, step_bytes(&step), meta, error);
}

/* By the time of Commit the client has decided for the change, so a full disk must not stop it. */
static status reserve_for_commit(struct volume *volume, const struct step *step,
                                 struct error *error)
{
    const Ismr__Meta *meta = step->meta;
    uint64_t runs = meta->next->slots > meta->state->slots ? 1 + SHRINKING_RUNS : 1;
    uint64_t room = 128 * KIB + 2 * ismr__meta__get_packed_size(meta) + volume_bytes(volume) / 256 +
                    layout_disk_bytes(&step->layout, runs);
    status result = volume_reserve(volume, room, error);
    if (result == OK || !is_disk_full(error))
        return result;
    uint64_t slack = volume_slack(volume);
    return slack >= room ? OK : volume_reserve(volume, room - slack, error);
}

status staging_prepare_in_place(struct volume *volume, Ismr__Meta **meta, const uint8_t *change,
                                const Ismr__State *next, struct error *error)
{
    Ismr__Meta prepared = **meta;
    prepared.prepared = message_bytes(change, ID_BYTES);
    prepared.next = (Ismr__State *)next;
    struct step step = {prepare_runs, layout_in_place(*meta), &prepared, next->slots};
    TRY(reserve_for_commit(volume, &step, error));
    return take_step(volume, &step, step_bytes(&step), meta, error);
}

status staging_commit(struct volume *volume, Ismr__Meta **meta, struct error *error)
{
    const Ismr__Meta *before = *meta;
    Ismr__Meta after = *before;
    if (before->next->revision->epoch != before->state->revision->epoch)
        after.update = NULL;
    if (!same_revision(before->state->revision, before->next->revision))
        after.confirmation = message_bytes(NULL, 0);
    after.epoch_started = epoch_started(before, before->next);
    after.generation++;
    after.state = before->next;
    after.change = before->prepared;
    after.next = NULL;
    after.prepared = message_bytes(NULL, 0);
    struct step step = {commit_runs, layout_in_place(before), &after, after.state->slots};
    return take_step(volume, &step, step_bytes(&step), meta, error);
}

status staging_discard(struct volume *volume, Ismr__Meta **meta, struct error *error)
{
    if ((*meta)->prepared.len == 0)
        return transaction_write(volume, 2 * MAX_LABEL_BYTES, discard_runs, NULL, error);
    Ismr__Meta unprepared = **meta;
    unprepared.prepared = message_bytes(NULL, 0);
    unprepared.next = NULL;
    struct step step = {.body = discard_runs, .meta = &unprepared};
    return take_step(volume, &step, 2 * MAX_LABEL_BYTES, meta, error);
}

status staging_confirm(struct volume *volume, Ismr__Meta **meta, ProtobufCBinaryData confirmation,
                       struct error *error)
{
    Ismr__Meta confirmed = **meta, *copy;
    confirmed.confirmation = confirmation;
    TRY(message_copy(&copy, &confirmed.base, error));
    status result =
        transaction_write(volume, ismr__meta__get_packed_size(copy), put_meta, copy, error);
    if (result == OK) {
        *meta = copy;
        return OK;
    }
    message_free(copy);
    /* A publish counts as done even if this write fails, so the file must stay durable. When LMDB
     * fails to write its header, it puts the earlier one back but does not sync that. */
    struct error ignored;
    ignore(volume_sync(volume, &ignored));
    return result;
}

struct appended {
    struct layout layout;
    const Ismr__Meta *meta;
    uint64_t first, count;
    const uint8_t *runs;
};

static status append_runs(struct transaction *transaction, void *context, struct error *error)
{
    const struct appended *appended = context;
    size_t run_slots = appended->layout.run_slots;
    TRY(runs_write(transaction, &appended->layout, appended->first * run_slots, appended->runs,
                   appended->count * run_slots, error));
    return meta_put(transaction, appended->meta, error);
}

status staging_append(struct volume *volume, const Ismr__Meta *meta, uint64_t first, uint64_t count,
                      const uint8_t *runs, struct error *error)
{
    struct appended appended = {layout_of_new_volume(meta), meta, first, count, runs};
    return transaction_write(volume,
                             layout_disk_bytes(&appended.layout, count) + 2 * MAX_LABEL_BYTES,
                             append_runs, &appended, error);
}
