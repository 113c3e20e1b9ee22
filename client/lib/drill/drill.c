#include "client/lib/drill/exercise.h"
#include "client/lib/drill/leaks.h"
#include "client/lib/drill/roles.h"
#include "client/lib/drill/thief.h"
#include "common/base/scope.h"

static const struct {
    drill_move *run;
    enum hold hold;
    bool steals; /* it handles keys or plaintext, and so is for a throwaway store alone */
} moves[] = {
    [ISMR_DRILL_STATUS] = {move_status, HOLD_GLANCE, false},
    [ISMR_DRILL_LEAK] = {move_leak, HOLD_CHANGE, false},
    [ISMR_DRILL_LEAK_AGAIN] = {move_leak, HOLD_CHANGE, false},
    [ISMR_DRILL_LEAK_KEY] = {move_leak_key, HOLD_CHANGE, true},
    [ISMR_DRILL_LEAK_TOKEN] = {move_leak_token, HOLD_CHANGE, true},
    [ISMR_DRILL_DECRYPT] = {move_decrypt, HOLD_GLANCE, true},
    [ISMR_DRILL_COALITION] = {move_form, HOLD_CHANGE, false},
    [ISMR_DRILL_HISTORY] = {move_recall, HOLD_GLANCE, false},
    [ISMR_DRILL_QUERY] = {move_recall, HOLD_GLANCE, false},
    [ISMR_DRILL_BYZANTINES] = {move_form, HOLD_CHANGE, false},
    [ISMR_DRILL_BAD_ANSWER] = {move_misbehave, HOLD_CHANGE, false},
    [ISMR_DRILL_NO_ANSWER] = {move_misbehave, HOLD_CHANGE, false},
    [ISMR_DRILL_RESET] = {move_reset, HOLD_CHANGE, false},
    [ISMR_DRILL_FORGET] = {move_reset, HOLD_CHANGE, false},
};

static status play(struct exercise *exercise, const char *name, struct error *error)
{
    size_t action = exercise->options->action;
    if (action >= COUNT_OF(moves))
        return FAIL(error, ERR_INVALID, "there is no drill action %zu", action);
    TRY(exercise_open(exercise, name, moves[action].hold, error));
    if (moves[action].steals &&
        (!exercise->journal->throwaway || !record_is_encrypted(&exercise->memory.record)))
        return FAIL(error, ERR_DENIED,
                    "'%s' is no throwaway store, so no drill touches its keys; `ismr drill create` "
                    "makes one",
                    name);
    return moves[action].run(exercise, error);
}

ismr_result ismr_drill(ismr *client, const char *name, const ismr_drill_options *options,
                       ismr_finding_fn *callback, void *context)
{
    SCOPED(exercise_close)
    struct exercise exercise = {
        .client = client, .options = options, .callback = callback, .context = context};
    return handle_finish(client, play(&exercise, name, &client->error));
}

/* The mark is tied to the memory's id, so no store that later takes the name inherits it. */
static status mark_throwaway(ismr *client, const char *name, struct error *error)
{
    const ismr_drill_options options = {0};
    SCOPED(exercise_close) struct exercise exercise = {.client = client, .options = &options};
    TRY(exercise_open(&exercise, name, HOLD_CHANGE, error));
    TRY(exercise_ask(&exercise, exercise_everyone(&exercise), ISMR__DRILL__ACTION__GET_STATUS,
                     error));
    exercise.journal->throwaway = true;
    return exercise_record(&exercise, exercise.journal, NULL, error);
}

ismr_result ismr_drill_create(ismr *client, const char *store, const ismr_store_options *options)
{
    ismr_result created = ismr_create(client, store, options);
    if (created != ISMR_OK)
        return created;
    struct error error;
    status result = mark_throwaway(client, store, &error);
    if (result != OK) {
        /* The failure may be that the caller cancelled. Unhook its callback, so that it does not
         * cancel the clean-up too. */
        ismr_progress_fn *on_progress = client->observer.on_progress;
        client->observer.on_progress = NULL;
        if (ismr_destroy(client, store, true) != ISMR_OK)
            observer_notice(&client->observer, "'%s' is left over; destroy it", store);
        client->observer.on_progress = on_progress;
        client->error = error;
    }
    return handle_finish(client, result);
}
