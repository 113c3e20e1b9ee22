/* The paper's leak, leakKey and leakToken. An event is recorded before anything leaks. */
#include "client/lib/drill/leaks.h"

#include <inttypes.h>

#include "client/lib/store/store.h"
#include "common/base/scope.h"
#include "common/net/message.h"

static status refuse_repeat(const struct exercise *exercise, const Ismr__DrillEvent *leak,
                            struct error *error)
{
    for (size_t i = 0; i < exercise->journal->n_events; i++) {
        const Ismr__DrillEvent *earlier = exercise->journal->events[i];
        uint64_t slot = max64(earlier->first, leak->first);
        if (earlier->leaked == leak->leaked && earlier->epoch == leak->epoch &&
            slot < min64(earlier->first + earlier->count, leak->first + leak->count))
            return FAIL(error, ERR_DENIED,
                        "slot %" PRIu64 " has leaked in epoch %" PRIu64 " already; rotate, or lift "
                        "the limit with --unlimited",
                        slot, leak->epoch);
    }
    return OK;
}

static status check_leak(const struct exercise *exercise, struct error *error)
{
    const struct record *record = &exercise->memory.record;
    uint64_t slots = record->now.slots, first = exercise->options->slot;
    if (first >= slots || exercise_count(exercise) > slots - first)
        return FAIL(error, ERR_INVALID, "that is out of range: '%s' has slots 0 to %" PRIu64,
                    record->name, slots - 1);
    if (exercise_count(exercise) > MAX_DATA_BYTES / record->now.slot_bytes)
        return FAIL(error, ERR_INVALID, "at most %zu slots of '%s' leak at a time",
                    MAX_DATA_BYTES / record->now.slot_bytes, record->name);
    if (exercise->named & (exercise->named - 1))
        return FAIL(error, ERR_INVALID, "a leak comes from one daemon; name just one");
    return OK;
}

status move_leak(struct exercise *exercise, struct error *error)
{
    const struct record *record = &exercise->memory.record;
    unsigned daemon = exercise->named ? (unsigned)__builtin_ctz(exercise->named) : 0;
    const char *url = record->servers[daemon].text;
    TRY(check_leak(exercise, error));
    TRY(exercise_ask(exercise, bit(daemon), ISMR__DRILL__ACTION__LEAK, error));

    const Ismr__DrillReport *report = exercise->reports[daemon];
    size_t slot_bytes = record->now.slot_bytes;
    Ismr__DrillEvent event = ISMR__DRILL_EVENT__INIT;
    event.leaked = ISMR__DRILL_EVENT__LEAKED__DATA;
    event.epoch = report->epoch;
    event.first = exercise->options->slot;
    event.count = exercise_count(exercise);
    if (event.epoch == 0 || event.epoch > record->epoch + record_is_rotating(record) ||
        report->data.len != event.count * slot_bytes)
        return FAIL(error, ERR_UNAVAILABLE,
                    "%s is not in step with this keyring; see `ismr status %s`", url, record->name);
    if (exercise->journal->throwaway)
        event.loot = report->data;

    /* Only a store's leaks are recorded. A table has no keys that a leak could expose. */
    if (record_is_encrypted(record)) {
        if (exercise->options->action == ISMR_DRILL_LEAK)
            TRY(refuse_repeat(exercise, &event, error));
        TRY(exercise_record(exercise, exercise->journal, &event, error));
    }
    for (size_t i = 0; i < event.count; i++)
        TRY(exercise_tell(exercise, &(ismr_finding){.url = url,
                                                    .epoch = event.epoch,
                                                    .slot = event.first + i,
                                                    .data = report->data.data + i * slot_bytes,
                                                    .size = slot_bytes}));
    return OK;
}

/* These leaks happen at the client, but they too are only for daemons that take drills. */
static status require_drill_daemons(struct exercise *exercise, struct error *error)
{
    return exercise_ask(exercise, exercise_everyone(exercise), ISMR__DRILL__ACTION__GET_STATUS,
                        error);
}

status move_leak_key(struct exercise *exercise, struct error *error)
{
    const struct record *record = &exercise->memory.record;
    TRY(require_drill_daemons(exercise, error));
    TRY(store_finish_rotation(&exercise->memory, error));
    Ismr__DrillEvent event = ISMR__DRILL_EVENT__INIT;
    event.leaked = ISMR__DRILL_EVENT__LEAKED__KEY;
    event.epoch = record->epoch;
    event.loot = message_bytes(record->store.key, record->store.scheme->key_bytes);
    TRY(exercise_record(exercise, exercise->journal, &event, error));
    return exercise_tell(exercise, &(ismr_finding){.epoch = event.epoch});
}

/* A token exists only while its rotation lasts, so this rotates the store in order to leak one. */
status move_leak_token(struct exercise *exercise, struct error *error)
{
    const struct record *record = &exercise->memory.record;
    TRY(require_drill_daemons(exercise, error));
    SCOPED(store_close) struct store store = {.memory = &exercise->memory};
    if (!record_is_rotating(record))
        TRY(rotation_start(store_sampler(&store), error));
    Ismr__DrillEvent event = ISMR__DRILL_EVENT__INIT;
    event.leaked = ISMR__DRILL_EVENT__LEAKED__TOKEN;
    event.epoch = record->epoch + 1;
    event.loot = message_bytes(record->store.token.data, record->store.token.size);
    TRY(exercise_record(exercise, exercise->journal, &event, error));
    TRY(rotation_finish(store_sampler(&store), error));
    return exercise_tell(exercise, &(ismr_finding){.epoch = event.epoch});
}
