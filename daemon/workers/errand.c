#include "daemon/workers/errand.h"

#include "common/base/clock.h"
#include "common/net/message.h"
#include "daemon/base/log.h"
#include "daemon/workers/crew_state.h"

#define STUCK_MS 30000
/* A worker whose task has failed rests this long, and twice as long for each further failure. */
#define FIRST_REST_MS 10000
#define MOST_DOUBLINGS 6
#define CONGESTED_BYTES (16 * MIB)

static void announce(struct crew *crew)
{
    crew->events++;
    pthread_cond_broadcast(&crew->changed);
}

static void note_arrival(struct errand *errand)
{
    struct crew *crew = errand->crew;
    if (crew->bytes_on_the_way >= CONGESTED_BYTES && errand->bytes_on_the_way > 0)
        announce(crew);
    crew->bytes_on_the_way -= errand->bytes_on_the_way;
    errand->bytes_on_the_way = 0;
}

static void conclude(struct errand *errand)
{
    note_arrival(errand);
    LIST_REMOVE(errand, in_session);
    errand->session = NULL;
    announce(errand->crew);
    if (!errand->called_off)
        return;
    if (errand->output) {
        Ismr__Portions place = ISMR__PORTIONS__INIT;
        place.memory = message_bytes(errand->memory, ID_BYTES);
        place.volume = errand->volume;
        parcel_remove(errand->crew->disk, &place, errand->output);
    }
    free(errand);
}

static void log_about(const struct session *session, const char *what, const char *why)
{
    char key[KEY_TEXT_BYTES];
    key_format(key, session->link.worker);
    log_line("worker %s %s%.300s", key, what, why);
}

void session_end(struct crew *crew, struct session *session, const char *why)
{
    for (struct errand *errand = LIST_FIRST(&session->errands), *next; errand; errand = next) {
        next = LIST_NEXT(errand, in_session);
        crew->counters->task_failures += !errand->called_off;
        conclude(errand);
    }
    if (session->joined) {
        log_about(session, why ? "is given up: " : "has left", why ? why : "");
        crew->counters->workers--;
    }
    if (session->joined && why) {
        crew->counters->workers_lost++;
        crew->leases_end_ms = max64(crew->leases_end_ms, session->heard_ms + LEASE_AND_MARGIN_MS);
        link_say_farewell(&session->link);
    }
    LIST_REMOVE(session, in_crew);
    crew->count--;
    link_close(&session->link);
    free(session);
}

bool session_send(struct crew *crew, struct session *session, const Ismr__Letter *letter)
{
    struct error error;
    if (link_send(&session->link, letter, &error) == OK)
        return true;
    session->link.open = false;
    session_end(crew, session, error.message);
    return false;
}

static struct errand *find_errand(const struct session *session, uint64_t id)
{
    struct errand *errand;
    LIST_FOREACH (errand, &session->errands, in_session)
        if (errand->id == id)
            break;
    return errand;
}

static struct session *find_member(const struct crew *crew, uint64_t member)
{
    struct session *session;
    LIST_FOREACH (session, &crew->sessions, in_crew)
        if (session->member.id == member)
            break;
    return session;
}

void session_take_beat(struct session *session, const Ismr__Beat *beat)
{
    session->stamp = beat->stamp;
    for (size_t i = 0; i < beat->n_advances; i++) {
        const Ismr__Advance *advance = beat->advances[i];
        struct errand *errand = find_errand(session, advance->task);
        if (!errand)
            continue;
        note_arrival(errand);
        if (advance->steps != errand->steps)
            errand->advanced_ms = session->heard_ms;
        errand->steps = advance->steps;
        errand->runs = advance->runs;
    }
}

/* Tasks that fail together count as one failure. */
static void rest(struct crew *crew, struct session *session, const char *why)
{
    crew->counters->task_failures++;
    if (clock_ms() < session->rests_until_ms)
        return;
    log_about(session, "has failed a task, and gets none for a while: ", why);
    session->rests_until_ms =
        clock_ms() + ((uint64_t)FIRST_REST_MS << min64(session->failures++, MOST_DOUBLINGS));
}

void session_take_report(struct crew *crew, struct session *session, Ismr__Letter **letter)
{
    const Ismr__Report *report = (*letter)->report;
    struct errand *errand = find_errand(session, report->task);
    if (!errand)
        return;
    if (errand->called_off) {
        conclude(errand);
        return;
    }
    if (errand->borrows && report->status == OK &&
        !link_check_offer(&session->link, errand->id, report->result)) {
        session_end(crew, session, "it did not sign the key for a token");
        return;
    }
    if (report->status == ERR_CORRUPT)
        crew->counters->task_failures++; /* that is the bucket's fault */
    else if (report->status != OK)
        rest(crew, session, report->message);
    else if (!errand->borrows && report->result.len > 0 && clock_ms() >= session->rests_until_ms)
        session->failures = 0;
    errand->letter = *letter;
    *letter = NULL;
    conclude(errand);
}

bool session_is_stuck(const struct session *session)
{
    const struct errand *errand;
    LIST_FOREACH (errand, &session->errands, in_session)
        if (session->heard_ms > errand->advanced_ms + STUCK_MS)
            return true;
    return false;
}

bool crew_is_congested(struct crew *crew)
{
    CREW_ENTER(crew);
    return crew->bytes_on_the_way >= CONGESTED_BYTES;
}

void crew_wait(struct crew *crew, uint64_t *seen, uint64_t end_ms)
{
    struct timespec end = {(time_t)(end_ms / 1000), (long)(end_ms % 1000 * 1000000)};
    CREW_ENTER(crew);
    while (crew->events == *seen &&
           pthread_cond_clockwait(&crew->changed, &crew->lock, CLOCK_MONOTONIC, &end) == 0)
        continue;
    *seen = crew->events;
}

status errand_start(struct errand **errand, struct crew *crew, uint64_t member, Ismr__Task *task,
                    struct error *error)
{
    Ismr__Letter letter = ISMR__LETTER__INIT;
    letter.body_case = ISMR__LETTER__BODY_TASK;
    letter.task = task;
    CREW_ENTER(crew);
    task->id = ++crew->last_id;
    size_t bytes = ismr__letter__get_packed_size(&letter);
    if (bytes > MAX_LETTER_BYTES)
        return FAIL(error, ERR_INVALID, "the task is too large for a worker");
    struct session *session = find_member(crew, member);
    if (!session || !session_send(crew, session, &letter))
        return FAIL(error, ERR_NOT_FOUND, "the worker has gone");
    if (!(*errand = malloc(sizeof **errand))) {
        session_end(crew, session, "the daemon is out of memory");
        return FAIL_MEMORY(error);
    }
    **errand = (struct errand){.crew = crew,
                               .session = session,
                               .id = task->id,
                               .member = member,
                               .borrows = task->body_case == ISMR__TASK__BODY_BORROW,
                               .bytes_on_the_way = bytes,
                               .advanced_ms = clock_ms()};
    if (((*errand)->output = task->output) != 0) {
        memcpy((*errand)->memory, task->portions->memory.data, ID_BYTES);
        (*errand)->volume = task->portions->volume;
    }
    LIST_INSERT_HEAD(&session->errands, *errand, in_session);
    crew->bytes_on_the_way += bytes;
    crew->counters->tasks++;
    return OK;
}

struct errand_state errand_look(const struct errand *errand)
{
    CREW_ENTER(errand->crew);
    return (struct errand_state){.over = !errand->session,
                                 .report = errand->letter ? errand->letter->report : NULL,
                                 .runs = errand->runs};
}

void errand_blame(const struct errand *errand, const char *why)
{
    CREW_ENTER(errand->crew);
    struct session *session = find_member(errand->crew, errand->member);
    if (session)
        rest(errand->crew, session, why);
}

/* False if it is over already. */
static bool call_off(struct errand *errand)
{
    CREW_ENTER(errand->crew);
    if (!errand->session)
        return false;
    Ismr__Letter letter = ISMR__LETTER__INIT;
    letter.body_case = ISMR__LETTER__BODY_CANCEL;
    letter.cancel = errand->id;
    errand->called_off = true;
    session_send(errand->crew, errand->session, &letter);
    return true;
}

void errand_end(struct errand **errand)
{
    if (*errand && !call_off(*errand)) {
        message_free((*errand)->letter);
        free(*errand);
    }
    *errand = NULL;
}
