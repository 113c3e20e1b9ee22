/* One call of ismr_drill. */
#pragma once

#include "client/lib/drill/journal.h"
#include "client/lib/handle.h"
#include "client/lib/replication/open.h"

struct exercise {
    ismr *client;
    const ismr_drill_options *options;
    ismr_finding_fn *callback;
    void *context;

    struct memory memory;
    Ismr__DrillJournal *journal;
    uint32_t named; /* the daemons that the options name; 0 if they name none */

    /* The outcome of the latest exercise_ask. */
    Ismr__DrillReport *reports[MAX_SERVERS]; /* NULL for a daemon that gave none */
    uint32_t refused;                        /* those that replied with a refusal */
};

/* `exercise` starts with its first four fields set, and is closed even after a failure. */
MUST_USE status exercise_open(struct exercise *exercise, const char *name, enum hold hold,
                              struct error *error);
void exercise_close(struct exercise *exercise);

/* Sends the action, with the options' slot and count, and waits for all. Gives the first failure.
 */
MUST_USE status exercise_ask(struct exercise *exercise, uint32_t daemons,
                             Ismr__Drill__Action action, struct error *error);
/* Gives a finding to the caller. */
MUST_USE status exercise_tell(struct exercise *exercise, const ismr_finding *finding);
/* Saves `journal`, with one more event unless that is NULL. */
MUST_USE status exercise_record(struct exercise *exercise, const Ismr__DrillJournal *journal,
                                Ismr__DrillEvent *event, struct error *error);

static inline uint32_t exercise_everyone(const struct exercise *exercise)
{
    return exercise->memory.replicas.all;
}

static inline uint32_t exercise_count(const struct exercise *exercise)
{
    return exercise->options->count > 0 ? exercise->options->count : 1;
}

/* One of the actions that ismr_drill_action describes. */
typedef status drill_move(struct exercise *exercise, struct error *error);
