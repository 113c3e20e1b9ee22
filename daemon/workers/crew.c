#include "daemon/workers/crew.h"

#include "common/base/clock.h"
#include "common/net/message.h"
#include "daemon/base/log.h"
#include "daemon/workers/crew_state.h"

/* Anyone on the broker can cause a complaint, so they are spaced. */
#define QUIET_MS 10000
#define STUCK_REST_MS 300000

static void post(void *context, const char *subject, const uint8_t *data, size_t size)
{
    const struct crew *crew = context;
    if (crew->broker)
        broker_send(crew->broker, subject, data, size);
}

static bool may_complain(struct crew *crew)
{
    if (clock_ms() < crew->quiet_until_ms)
        return false;
    crew->quiet_until_ms = clock_ms() + QUIET_MS;
    return true;
}

static void admit(struct crew *crew, const Ismr__Envelope *envelope)
{
    struct link link = {.self = &crew->signer, .post = post, .context = crew};
    char key[KEY_TEXT_BYTES];
    if (!crew->broker || !link_take_greeting(&link, envelope))
        return;
    key_format(key, link.worker);
    if (!roster_has(&crew->roster, link.worker)) {
        if (may_complain(crew))
            log_line("worker %s is not listed; to take it on, add that key to "
                     "%s/authorized_workers and send SIGHUP",
                     key, crew->options->data);
        return;
    }
    if (crew->count == MAX_MEMBERS) {
        if (may_complain(crew))
            log_line("worker %s is turned away: a daemon has at most %d", key, MAX_MEMBERS);
        return;
    }
    struct session *session = malloc(sizeof *session);
    if (!session)
        return;
    *session = (struct session){
        .link = link, .member = {++crew->last_id, link.name}, .heard_ms = clock_ms()};
    for (size_t i = 0; i < COUNT_OF(crew->stuck); i++)
        if (crew->stuck[i].name == link.name)
            session->rests_until_ms = max64(session->rests_until_ms, crew->stuck[i].rests_until_ms);
    LIST_INSERT_HEAD(&crew->sessions, session, in_crew);
    crew->count++;
    if (!link_consent(&session->link))
        session_end(crew, session, NULL);
}

static void take_piece(struct crew *crew, struct session *session, const Ismr__Envelope *envelope)
{
    SCOPED(message_release) Ismr__Letter *letter = NULL;
    struct error error;
    status result = link_receive(&session->link, envelope, &letter, &error);
    if (result != OK) {
        if (result != ERR_NOT_FOUND)
            session_end(crew, session, error.message);
        return;
    }
    session->heard_ms = clock_ms();
    if (!session->joined) {
        char key[KEY_TEXT_BYTES];
        key_format(key, session->link.worker);
        log_line("worker %s has joined", key);
        session->joined = true;
        crew->counters->workers++;
    }
    if (letter && letter->body_case == ISMR__LETTER__BODY_BEAT)
        session_take_beat(session, letter->beat);
    else if (letter && letter->body_case == ISMR__LETTER__BODY_REPORT)
        session_take_report(crew, session, &letter);
    else if (letter && letter->body_case == ISMR__LETTER__BODY_FAREWELL)
        session_end(crew, session, NULL);
}

static void on_message(void *context, const uint8_t *data, size_t size)
{
    struct crew *crew = context;
    SCOPED(message_release) Ismr__Envelope *envelope = NULL;
    struct error error;
    status result = envelope_unpack(&envelope, data, size, &error);
    CREW_ENTER(crew);
    if (result == ERR_DENIED && may_complain(crew))
        log_line("%s", error.message);
    if (result != OK)
        return;
    struct session *session;
    LIST_FOREACH (session, &crew->sessions, in_crew)
        if (same_bytes(envelope->session, session->link.session, KEY_BYTES))
            break;
    if (session)
        take_piece(crew, session, envelope);
    else
        admit(crew, envelope);
}

status crew_reload(struct crew *crew, struct error *error)
{
    if (!crew)
        return OK;
    SCOPED(roster_free) struct roster roster = {0};
    TRY(roster_load_workers(&roster, crew->options, error));
    CREW_ENTER(crew);
    struct roster earlier = crew->roster;
    crew->roster = roster;
    roster = earlier;
    crew->counters->workers_listed = crew->roster.keys.size / KEY_BYTES;
    for (struct session *session = LIST_FIRST(&crew->sessions), *next; session; session = next) {
        next = LIST_NEXT(session, in_crew);
        if (!roster_has(&crew->roster, session->link.worker))
            session_end(crew, session, "it is no longer listed");
    }
    return OK;
}

status crew_open(struct crew **crew, struct disk *disk, const struct options *options,
                 struct counters *counters, const struct identity *identity, struct error *error)
{
    struct crew *opened = *crew = malloc(sizeof *opened);
    if (!opened)
        return FAIL_MEMORY(error);
    *opened = (struct crew){.disk = disk,
                            .options = options,
                            .counters = counters,
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .changed = PTHREAD_COND_INITIALIZER};
    signer_init(&opened->signer, identity->seed);
    TRY(crew_reload(opened, error));
    char subject[BROKER_SUBJECT_BYTES];
    struct broker *broker = NULL;
    subject_of_daemon(subject, identity->key);
    status result = broker_open(&broker, options, counters, subject, on_message, opened, error);
    CREW_ENTER(opened);
    opened->broker = broker;
    return result;
}

static void give_up_as_stuck(struct crew *crew, struct session *session)
{
    crew->stuck[crew->stuck_count++ % COUNT_OF(crew->stuck)] =
        (struct stuck){session->member.name, clock_ms() + STUCK_REST_MS};
    session_end(crew, session, "one of its tasks is stuck");
}

void crew_tick(struct crew *crew)
{
    if (!crew)
        return;
    Ismr__Letter letter = ISMR__LETTER__INIT;
    Ismr__Beat beat = ISMR__BEAT__INIT;
    letter.body_case = ISMR__LETTER__BODY_BEAT;
    letter.beat = &beat;
    beat.removals = crew->counters->removals;
    CREW_ENTER(crew);
    for (struct session *session = LIST_FIRST(&crew->sessions), *next; session; session = next) {
        next = LIST_NEXT(session, in_crew);
        beat.stamp = session->stamp;
        if (clock_ms() - session->heard_ms >= SILENCE_MS)
            session_end(crew, session, "it has fallen silent");
        else if (session_is_stuck(session))
            give_up_as_stuck(crew, session);
        else if (session->joined)
            session_send(crew, session, &letter);
    }
}

static struct broker *dismiss_all(struct crew *crew)
{
    CREW_ENTER(crew);
    for (struct session *session = LIST_FIRST(&crew->sessions), *next; session; session = next) {
        next = LIST_NEXT(session, in_crew);
        link_say_farewell(&session->link);
        session->joined = false;
        session_end(crew, session, NULL);
    }
    struct broker *broker = crew->broker;
    crew->broker = NULL;
    return broker;
}

void crew_close(struct crew *crew)
{
    if (!crew)
        return;
    broker_close(dismiss_all(crew));
    roster_free(&crew->roster);
    signer_wipe(&crew->signer);
    free(crew);
}

size_t crew_members(struct crew *crew, struct member members[MAX_MEMBERS])
{
    size_t count = 0;
    if (!crew)
        return 0;
    CREW_ENTER(crew);
    const struct session *session;
    uint64_t now = clock_ms();
    LIST_FOREACH (session, &crew->sessions, in_crew)
        if (session->joined && now >= session->rests_until_ms)
            members[count++] = session->member;
    return count;
}

uint64_t crew_leases_end(struct crew *crew)
{
    CREW_ENTER(crew);
    return crew->leases_end_ms;
}
