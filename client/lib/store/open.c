/* Opening a store for a command, which may have to wait for a rotation. */
#include "client/lib/encryption/watch.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

status store_await_sweep(struct store *store, enum hold hold, struct error *stall,
                         struct error *error)
{
    struct memory *memory = store->memory;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    lock_release(&memory->lock);
    TRY(watch_rotation(memory, survey_sweeping(&memory->survey), dropouts, error));
    stall->status = dropouts_result(dropouts, stall);

    store_close(store);
    return memory_relock(memory, hold, error);
}

/* Surveys the daemons, and helps any rotation along. A reader can go on with any daemon that serves
 * the new epoch, or has not begun to rotate. */
static status meet_daemons(struct store *store, struct error *error)
{
    struct memory *memory = store->memory;
    bool helps = record_is_rotating(&memory->record) && memory->lock.exclusive;
    TRY(helps ? rotation_attempt(store_sampler(store), error) : catch_up_survey(memory, 1, error));
    if (memory->follows)
        lock_release(&memory->lock);
    if (survey_select(&memory->survey, STANDING_OK) |
        survey_select(&memory->survey, STANDING_BEHIND))
        return OK;
    return survey_complain(&memory->survey, memory->replicas.all, error);
}

/* A private read needs every run of a daemon. It goes on without one that has stalled. */
static status await_every_run(struct store *store, struct error *error)
{
    struct survey *survey = &store->memory->survey;
    struct error stall = {0};
    while (survey_sweeping(survey) && stall.status == OK) {
        TRY(store_await_sweep(store, HOLD_READ, &stall, error));
        TRY(meet_daemons(store, error));
    }
    TRY(store_load_directory(store, error));
    FOR_PEERS (i, survey_sweeping(survey))
        survey_demote(survey, i, STANDING_ROTATING, &stall);
    return OK;
}

status store_open(struct store *store, struct home *home, const char *name, enum store_use use,
                  enum store_content content, struct error *error)
{
    struct memory *memory = store->memory;
    TRY(memory_open(memory, home, name, use == STORE_CHANGE ? HOLD_CHANGE : HOLD_READ, error));
    TRY(store_refuse_table(&memory->record, error));
    bool is_array = memory->record.store.array_slots > 0;
    if (is_array != (content == STORE_ARRAY))
        return FAIL(error, ERR_INVALID,
                    is_array ? "'%s' is an array, and holds no files; use read and write on it"
                             : "'%s' holds files, and is no array; use put and get on it",
                    name);

    if (use == STORE_CHANGE && record_is_rotating(&memory->record))
        TRY(rotation_allow_change(store_sampler(store), error));
    else
        TRY(meet_daemons(store, error));
    return use == STORE_READ_PRIVATE ? await_every_run(store, error)
                                     : store_load_directory(store, error);
}
