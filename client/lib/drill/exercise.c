#include "client/lib/drill/exercise.h"

#include <stdlib.h>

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
    struct replicas *replicas = &exercise->replicas;
    TRY(replicas_open(replicas, &exercise->client->home, name, hold, error));
    for (const char *const *url = exercise->options->servers; url && *url; url++)
        TRY(find_daemon(&replicas->record, *url, &exercise->named, error));
    return journal_load(&exercise->journal, replicas->home, &replicas->record, error);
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
    replicas_close(&exercise->replicas);
}

static status take_report(struct exercise *exercise, struct call *call, struct error *error)
{
    status result = call_wait(call, error);
    exercise->refused |= call->code != ISMR__CODE__CODE_OK ? bit(call->peer) : 0;
    TRY(result);
    result = message_unpack(&ismr__drill_report__descriptor, call->reply->data.data,
                            call->reply->data.len, &exercise->reports[call->peer], error);
    if (result == ERR_INVALID)
        return FAIL(error, ERR_CORRUPT, "%s sent an ill-formed report",
                    exercise->replicas.record.servers[call->peer].text);
    return result;
}

status exercise_ask(struct exercise *exercise, uint32_t daemons, Ismr__Drill__Action action,
                    struct error *error)
{
    Ismr__Drill body = ISMR__DRILL__INIT;
    body.action = action;
    body.first = exercise->options->slot;
    body.count = exercise_count(exercise);
    Ismr__Request request = replicas_request(&exercise->replicas, ISMR__REQUEST__BODY_DRILL);
    request.drill = &body;

    drop_reports(exercise);
    struct call *calls = calloc(MAX_SERVERS, sizeof *calls);
    if (!calls)
        return FAIL_MEMORY(error);
    FOR_PEERS (i, daemons)
        call_start(exercise->replicas.peers, i, &request, &calls[i]);
    status result = OK;
    bool cancelled = false;
    FOR_PEERS (i, daemons) {
        struct error failure;
        if (!cancelled && take_report(exercise, &calls[i], &failure) != OK && result == OK) {
            *error = failure;
            result = failure.status;
        }
        cancelled |= !calls[i].done;
        call_end(&calls[i]);
    }
    free(calls);
    return result;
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
    return journal_save(journal, event, exercise->replicas.home, &exercise->replicas.record, error);
}
