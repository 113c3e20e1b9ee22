/* Opening a store for a command, which may have to wait for a rotation. */
#include "client/lib/encryption/watch.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/store/refill.h"
#include "common/base/scope.h"

status store_await_sweep(struct store *store, enum hold hold, struct error *stall,
                         struct error *error)
{
    struct memory *memory = store->memory;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    lock_release(&memory->lock);
    lock_release(&store->pause);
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
    lock_release(&memory->lock);
    /* A daemon of release 0.1.0 serves nothing until its rotation ends. */
    uint32_t paused = survey_select(&memory->survey, STANDING_ROTATING);
    if (paused && !helps && !survey_select(&memory->survey, STANDING_OK)) {
        SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
        TRY(dropouts ? watch_rotation(memory, paused, dropouts, error) : FAIL_MEMORY(error));
    }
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
    TRY(directory_load_all(&store->directory, error));
    FOR_PEERS (i, survey_sweeping(survey))
        survey_demote(survey, i, STANDING_ROTATING, &stall);
    return OK;
}

static status get_ready(struct store *store, enum store_use use, struct error *error)
{
    TRY(meet_daemons(store, error));
    return use == STORE_READ_PRIVATE ? await_every_run(store, error)
                                     : store_load_directory(store, error);
}

static status open_memory(struct memory *memory, struct home *home, const char *name,
                          enum hold hold, enum store_content content, struct error *error)
{
    TRY(memory_open(memory, home, name, hold, error));
    TRY(store_refuse_table(&memory->record, error));
    bool is_array = memory->record.store.array_slots > 0;
    if (is_array != (content == STORE_ARRAY))
        return FAIL(error, ERR_INVALID,
                    is_array ? "'%s' is an array, and holds no files; use read and write on it"
                             : "'%s' holds files, and is no array; use put and get on it",
                    name);
    return OK;
}

status store_open(struct store *store, struct home *home, const char *name,
                  enum store_content content, struct error *error)
{
    store->trust.unattended = home->unattended;
    TRY(open_memory(store->memory, home, name, HOLD_CHANGE, content, error));
    store->memory->refill = refill_lagging;
    TRY(record_is_rotating(&store->memory->record)
            ? rotation_allow_change(store_sampler(store), error)
            : catch_up_start(store->memory, error));
    return store_load_directory(store, error);
}

/* Whether a daemon has entered the rotation since the last survey. It then refuses the old epoch,
 * although the record is as it was. Each can bring that about only once. */
static bool daemon_has_moved(struct store *store, uint32_t *followed)
{
    struct memory *memory = store->memory;
    uint32_t behind = survey_select(&memory->survey, STANDING_BEHIND) & ~*followed;
    struct error ignored;
    if (!behind || catch_up_survey(memory, EVERY_DAEMON, &ignored) != OK)
        return false;
    uint32_t moved = behind & (survey_select(&memory->survey, STANDING_OK) |
                               survey_select(&memory->survey, STANDING_ROTATING));
    *followed |= moved;
    return moved != 0;
}

/* A survey ends at the first daemon that is in step, so a private read may learn only on its way
 * that another which it needs is still sweeping. */
static bool is_sweep_to_blame(const struct store *store, status result)
{
    const struct survey *survey = &store->memory->survey;
    return result == ERR_UNAVAILABLE && !store->final && !store->memory->observer->cancelled &&
           survey->replicas && (survey_sweeping(survey) & survey_select(survey, STANDING_OK));
}

status store_read_in(struct memory *memory, struct home *home, const char *name, enum store_use use,
                     enum store_content content, store_reader *read, void *context,
                     struct error *error)
{
    SCOPED(store_close)
    struct store store = {.memory = memory, .trust.unattended = home->unattended};
    TRY(open_memory(memory, home, name, HOLD_READ, content, error));
    for (uint32_t followed = 0, overtaken = 0;; overtaken++) {
        status result = get_ready(&store, use, error);
        if (result == OK)
            result = read(&store, context, error);
        if (use == STORE_READ_PRIVATE && is_sweep_to_blame(&store, result)) {
            result = await_every_run(&store, error);
            if (result == OK)
                result = read(&store, context, error);
        }
        bool refused = (result == ERR_UNAVAILABLE || result == ERR_DENIED) && !store.final;
        if (!refused || home->observer->cancelled || !memory->survey.replicas ||
            !(memory_has_moved(memory) || daemon_has_moved(&store, &followed)))
            return result;
        store_close(&store);
        /* Changes may come faster than a large directory can be read. If one is under way, this
         * does without the lock. But a server's own changes may never pause unless it waits. */
        bool waits = home->unattended && overtaken > 0;
        ignore(lock_name(&store.pause, home, name, false, waits ? WAIT_TIMEOUT : WAIT_NOT, error));
        TRY(memory_relock(memory, HOLD_READ, error));
    }
}

status store_read(struct home *home, const char *name, enum store_use use,
                  enum store_content content, store_reader *read, void *context,
                  struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    return store_read_in(&memory, home, name, use, content, read, context, error);
}
