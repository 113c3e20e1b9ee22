/* The paper's interface W, and what it lets daemons do: formCoalition, getHist and getQuery;
 * formByzantines and badAnswer. The daemons hold the roles, and the client keeps the thresholds. */
#include "client/lib/drill/roles.h"

#include <inttypes.h>

#include "client/lib/integrity/trust.h"
#include "client/lib/upkeep/kind.h"
#include "common/net/message.h"

struct role {
    const char *name, *command, *threshold;
    Ismr__Drill__Action form;
};

static const struct role colluding = {"in the coalition", "coalition", "t",
                                      ISMR__DRILL__ACTION__FORM_COALITION};
static const struct role byzantine = {"Byzantine", "byzantines", "u",
                                      ISMR__DRILL__ACTION__FORM_BYZANTINES};

/* Asks, and reports where each daemon that answered now stands. */
static status ask_and_tell(struct exercise *exercise, uint32_t daemons, Ismr__Drill__Action action,
                           struct error *error)
{
    status result = exercise_ask(exercise, daemons, action, error);
    FOR_PEERS (i, daemons) {
        const Ismr__DrillReport *report = exercise->reports[i];
        if (report)
            TRY(exercise_tell(exercise,
                              &(ismr_finding){.url = exercise->memory.record.servers[i].text,
                                              .epoch = report->epoch,
                                              .count = report->bad_answers,
                                              .need_update = report->need_update,
                                              .colluding = report->colluding,
                                              .byzantine = report->byzantine}));
    }
    return result;
}

static uint32_t named_or_all(const struct exercise *exercise)
{
    return exercise->named ? exercise->named : exercise_everyone(exercise);
}

status move_status(struct exercise *exercise, struct error *error)
{
    return ask_and_tell(exercise, named_or_all(exercise), ISMR__DRILL__ACTION__GET_STATUS, error);
}

/* Fails unless all of `daemons` answer: one that is out of reach might have the role. */
static status find_holders(struct exercise *exercise, const struct role *role, uint32_t daemons,
                           uint32_t *holders, struct error *error)
{
    TRY(exercise_ask(exercise, daemons, ISMR__DRILL__ACTION__GET_STATUS, error));
    *holders = 0;
    FOR_PEERS (i, daemons)
        if (role == &colluding ? exercise->reports[i]->colluding : exercise->reports[i]->byzantine)
            *holders |= bit(i);
    return OK;
}

static status find_threshold(const struct record *record, const struct role *role, unsigned *most,
                             struct error *error)
{
    const char *scheme;
    unsigned quorum;
    TRY(kind_of(record)->describe(record, &scheme, &quorum, error));
    /* Answers are authenticated, so all daemons but a quorum may lie. A scheme whose quorum is one
     * hides the query from each daemon by computation alone, so there all may collude. */
    if (role == &byzantine)
        *most = record->server_count - quorum;
    else
        *most = quorum == 1 ? record->server_count : record->now.collude;
    return OK;
}

status move_form(struct exercise *exercise, struct error *error)
{
    const struct record *record = &exercise->memory.record;
    const struct role *role =
        exercise->options->action == ISMR_DRILL_COALITION ? &colluding : &byzantine;
    uint32_t holders;
    unsigned most;
    if (!exercise->named)
        return FAIL(error, ERR_INVALID, "no daemon is named; give --server URL once for each");
    TRY(find_holders(exercise, role, exercise_everyone(exercise), &holders, error));
    TRY(find_threshold(record, role, &most, error));
    if (peer_total(exercise->named) > most)
        return FAIL(error, ERR_INVALID, "at most %s = %u of the %u daemons of '%s' may be %s",
                    role->threshold, most, record->server_count, record->name, role->name);
    if (holders)
        return FAIL(error, ERR_INVALID, "%s is %s already; `ismr drill reset %s` starts afresh",
                    record->servers[__builtin_ctz(holders)].text, role->name, record->name);
    return ask_and_tell(exercise, exercise->named, role->form, error);
}

/* The daemons that are named, which must have the role, or else all that have it. */
static status choose_holders(struct exercise *exercise, const struct role *role, uint32_t *holders,
                             struct error *error)
{
    const struct record *record = &exercise->memory.record;
    TRY(find_holders(exercise, role, named_or_all(exercise), holders, error));
    uint32_t others = exercise->named & ~*holders;
    if (others || !*holders)
        return FAIL(error, ERR_DENIED, "%s is %s%s; `ismr drill %s` picks those that are",
                    others ? record->servers[__builtin_ctz(others)].text : "no daemon",
                    others ? "not " : "", role->name, role->command);
    return OK;
}

static status tell_history(struct exercise *exercise, unsigned daemon)
{
    const Ismr__DrillReport *report = exercise->reports[daemon];
    const char *url = exercise->memory.record.servers[daemon].text;
    if (report->dropped > 0)
        observer_notice(exercise->memory.observer, "%s has dropped %" PRIu64 " earlier requests",
                        url, report->dropped);
    for (size_t i = 0; i < report->n_history; i++) {
        const Ismr__Served *served = report->history[i];
        ismr_finding finding = {.url = url,
                                .request = served->request,
                                .answer = served->answer == ISMR__SERVED__ANSWER__HONEST ? "honest"
                                          : served->answer == ISMR__SERVED__ANSWER__WRONG
                                              ? "wrong"
                                              : "withheld",
                                .epoch = served->epoch,
                                .slot = served->first,
                                .count = served->count,
                                .received = served->received,
                                .sent = served->sent,
                                .data = report->data.data,
                                .size = report->data.len};
        TRY(exercise_tell(exercise, &finding));
    }
    return OK;
}

status move_recall(struct exercise *exercise, struct error *error)
{
    uint32_t members = bit(0);
    /* In the paper a lone server needs no coalition to see its history. */
    TRY(exercise->memory.replicas.count == 1
            ? exercise_ask(exercise, members, colluding.form, error)
            : choose_holders(exercise, &colluding, &members, error));
    TRY(exercise_ask(exercise, members,
                     exercise->options->action == ISMR_DRILL_HISTORY
                         ? ISMR__DRILL__ACTION__GET_HIST
                         : ISMR__DRILL__ACTION__GET_QUERY,
                     error));
    FOR_PEERS (i, members)
        TRY(tell_history(exercise, i));
    return OK;
}

static uint32_t excused(const struct exercise *exercise)
{
    const struct record *record = &exercise->memory.record;
    ProtobufCBinaryData keys = exercise->journal->excused;
    uint32_t daemons = 0;
    for (size_t at = 0; at < keys.len; at += KEY_BYTES) {
        int place = url_find(record->servers, record->server_count, keys.data + at);
        daemons |= place >= 0 ? bit((unsigned)place) : 0;
    }
    return daemons;
}

static status save_excused(struct exercise *exercise, uint32_t daemons, struct error *error)
{
    uint8_t keys[MAX_SERVERS][KEY_BYTES];
    size_t count = 0;
    FOR_PEERS (i, daemons)
        memcpy(keys[count++], exercise->memory.record.servers[i].key, KEY_BYTES);
    Ismr__DrillJournal journal = *exercise->journal;
    journal.excused = message_bytes(keys, count * KEY_BYTES);
    if (exercise->options->action == ISMR_DRILL_FORGET)
        journal.n_events = 0;
    return exercise_record(exercise, &journal, NULL, error);
}

/* Reads treat a drill's lie as they do a real one, and make the daemon a suspect. So the journal
 * notes which daemons were told to lie, and a reset excuses those. A daemon's own word that it was
 * only drilling would be worth nothing. */
status move_misbehave(struct exercise *exercise, struct error *error)
{
    const struct record *record = &exercise->memory.record;
    uint32_t liars;
    TRY(choose_holders(exercise, &byzantine, &liars, error));
    if (exercise->options->action == ISMR_DRILL_NO_ANSWER)
        return ask_and_tell(exercise, liars, ISMR__DRILL__ACTION__NO_ANSWER, error);
    if (record_is_encrypted(record))
        TRY(save_excused(exercise, excused(exercise) | (liars & ~record->distrust.suspects),
                         error));
    return ask_and_tell(exercise, liars, ISMR__DRILL__ACTION__BAD_ANSWER, error);
}

/* Does all that it can, even if some daemon is down or takes drills no more. */
status move_reset(struct exercise *exercise, struct error *error)
{
    struct memory *memory = &exercise->memory;
    struct error failure;
    const struct distrust *distrust = &memory->record.distrust;
    uint32_t owed = excused(exercise), cleared = distrust->suspects & owed;
    /* A lie in a combined read may have been pinned on nobody. It then cast doubt on the honest
     * daemons too, and that doubt ends with it. */
    uint32_t doubted = distrust->doubted & owed ? distrust->doubted & ~distrust->suspects : 0;
    if (cleared | doubted) {
        trust_restore(&memory->record, cleared | doubted);
        TRY(memory_save(memory, error));
    }
    FOR_PEERS (i, cleared)
        observer_notice(memory->observer,
                        "%s was told to lie, and is no longer a suspect; `ismr verify %s` checks "
                        "its copy",
                        memory->record.servers[i].text, memory->record.name);

    status result =
        ask_and_tell(exercise, exercise_everyone(exercise), ISMR__DRILL__ACTION__RESET, error);
    /* A daemon that was not reached may yet lie as it was told to, and so keeps its excuse. */
    FOR_PEERS (i, owed)
        if (exercise->reports[i] || (exercise->refused & bit(i)))
            owed &= ~bit(i);
    if (save_excused(exercise, owed, &failure) != OK && result == OK) {
        *error = failure;
        return failure.status;
    }
    return result;
}
