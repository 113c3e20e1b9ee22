/* A crew as data. crew.c admits and dismisses its workers, and errand.c gives them tasks. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "common/base/scope.h"
#include "daemon/base/roster.h"
#include "daemon/storage/sharing.h"
#include "daemon/workers/link.h"
#include "daemon/workers/member.h"

struct errand {
    struct crew *crew;
    struct session *session; /* NULL once it is over */
    LIST_ENTRY(errand) in_session;
    uint64_t id, member;
    bool borrows;
    bool called_off; /* nobody holds it, and it is freed when it is over */
    uint8_t memory[ID_BYTES];
    uint64_t volume,
        output; /* with `memory`, the segment that its task writes, unless `output` is 0 */
    size_t bytes_on_the_way; /* of its task, until the worker is known to have that */
    uint64_t steps, advanced_ms, runs;
    Ismr__Letter *letter; /* with its report */
};

struct session {
    LIST_ENTRY(session) in_crew;
    struct link link;
    struct member member;
    bool joined; /* a letter has come */
    uint64_t heard_ms, stamp;
    unsigned failures; /* since its last success */
    uint64_t rests_until_ms;
    LIST_HEAD(, errand) errands;
};

struct crew {
    struct disk *disk;
    const struct options *options;
    struct counters *counters;
    struct signer signer;

    /* This lock guards all else, and the errands. */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct broker *broker; /* NULL unless it may be used */
    struct roster roster;
    LIST_HEAD(, session) sessions;
    size_t count;
    uint64_t last_id, events, bytes_on_the_way, leases_end_ms, quiet_until_ms;
    /* The latest workers that were given up as stuck. They rest if they join again. */
    struct stuck {
        uint64_t name, rests_until_ms;
    } stuck[16];
    size_t stuck_count;
};

/* Holds the lock until the end of the scope. */
#define CREW_ENTER(which)                                                                          \
    SCOPED(crew_leave) __attribute__((unused)) struct crew *entered = crew_enter(which)

static inline struct crew *crew_enter(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    return crew;
}

static inline void crew_leave(struct crew **crew)
{
    pthread_mutex_unlock(&(*crew)->lock);
}

/* The rest need the lock. */

/* Ends the session, and its errands with no report. `why` is for the log. If it is NULL, the worker
 * has said farewell, and so has wiped its tokens. */
void session_end(struct crew *crew, struct session *session, const char *why);
/* Sends a letter. If that fails, it ends the session and gives false. */
bool session_send(struct crew *crew, struct session *session, const Ismr__Letter *letter);
/* Takes a beat's news of the errands. */
void session_take_beat(struct session *session, const Ismr__Beat *beat);
/* Takes over `*letter`, which has a report, if an errand awaits it. That may end the session. */
void session_take_report(struct crew *crew, struct session *session, Ismr__Letter **letter);
/* Whether one of its errands has long stood still. */
bool session_is_stuck(const struct session *session);
