#include "client/lib/drill/exercise.h"

#include "common/base/scope.h"
#include "common/net/message.h"

static status find_daemon(const struct record *record, const char *text, uint32_t *daemons,
                          struct error *error)
{
    struct url url;
    TRY(url_parse(&url, text, error));
    int place = record_find_server(record, &url);
    if (place < 0)
        return FAIL(error, ERR_INVALID,
                    "%s holds no copy of '%s'; `ismr status %s` lists those that do", url.text,
                    record->name, record->name);
    *daemons |= bit((unsigned)place);
    return OK;
}

status exercise_open(struct exercise *exercise, const char *name, enum hold hold,
                     struct error *error)
{
    struct memory *memory = &exercise->memory;
    TRY(memory_open(memory, &exercise->client->home, name, hold, error));
    for (const char *const *url = exercise->options->servers; url && *url; url++)
        TRY(find_daemon(&memory->record, *url, &exercise->named, error));
    return journal_load(&exercise->journal, memory->home, &memory->record, error);
}

static void drop_reports(struct exercise *exercise)
{
    for (unsigned i = 0; i < MAX_SERVERS; i++) {
        message_free(exercise->reports[i]);
        exercise->reports[i] = NULL;
    }
    exercise->refused = 0;
}

void exercise_close(struct exercise *exercise)
{
    drop_reports(exercise);
    message_free(exercise->journal);
    memory_close(&exercise->memory);
}

/* Unpacks a daemon's answer, or turns it into that daemon's failure. */
static void take_report(struct exercise *exercise, struct round *round, unsigned daemon)
{
    ProtobufCBinaryData data = round->calls[daemon].reply->data;
    struct error error;
    status result = message_unpack(&ismr__drill_report__descriptor, data.data, data.len,
                                   &exercise->reports[daemon], &error);
    if (result == ERR_INVALID)
        round_reject(round, daemon, ERR_CORRUPT, "sent an ill-formed report");
    else if (result != OK)
        round_fail(round, daemon, &error);
}

status exercise_ask(struct exercise *exercise, uint32_t daemons, Ismr__Drill__Action action,
                    struct error *error)
{
    Ismr__Drill body = ISMR__DRILL__INIT;
    body.action = action;
    body.first = exercise->options->slot;
    body.count = exercise_count(exercise);
    Ismr__Request request = replicas_request(&exercise->memory.replicas, ISMR__REQUEST__BODY_DRILL);
    request.drill = &body;

    drop_reports(exercise);
    SCOPED(round_end) struct round round = {0};
    TRY(round_broadcast(&round, exercise->memory.replicas.peers, daemons, &request, error));
    /* Even if the caller cancels, what has come is kept: it shows which daemons have acted. */
    status waited = round_await(&round, daemons, error);
    FOR_PEERS (daemon, round.answered)
        take_report(exercise, &round, daemon);
    FOR_PEERS (daemon, round.failed)
        exercise->refused |= round.calls[daemon].code != ISMR__CODE__CODE_OK ? bit(daemon) : 0;
    return waited == OK ? round_result(&round, daemons, error) : waited;
}

status exercise_tell(struct exercise *exercise, const ismr_finding *finding)
{
    if (exercise->callback && exercise->callback(exercise->context, finding) != 0)
        return handle_stopped(exercise->client);
    return OK;
}

status exercise_record(struct exercise *exercise, const Ismr__DrillJournal *journal,
                       Ismr__DrillEvent *event, struct error *error)
{
    return journal_save(journal, event, exercise->memory.home, &exercise->memory.record, error);
}
