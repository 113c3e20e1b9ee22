/* Asks the daemons where they stand, and judges their reports against the record. A survey sends
 * GetStatus and nothing else; catch_up.h acts on what it finds. */
#pragma once

#include "client/lib/replication/replicas.h"
#include "common/base/sha256.h"

/* How a daemon's report compares with the record. */
enum standing {
    STANDING_UNKNOWN, /* it has not answered yet */
    STANDING_OK,      /* at the record's revision or, during a rotation, serving the one after it */
    STANDING_BEHIND,  /* it has yet to start the record's rotation */
    STANDING_ROTATING, /* it is applying the record's token, and is of no use meanwhile */
    STANDING_STALE,    /* it has missed a change or a whole rotation */
    STANDING_AHEAD,    /* it has seen a change or a rotation that the record has not */
    STANDING_MISSING,  /* it has no finished copy */
    STANDING_DAMAGED,  /* it says that its copy is damaged, or the copy has the wrong shape */
    STANDING_DENIED,   /* it refuses this client, or is not the daemon that the URL names */
    STANDING_DOWN,     /* it cannot be reached, or has failed in some other way */
};

/* What is known of one daemon's copy. The pointers last until that daemon is asked again. */
struct replica {
    enum standing standing;
    struct error trouble;         /* why its GetStatus, or some later request, failed */
    const Ismr__Status *report;   /* NULL unless it holds a state; it may predate a change */
    ProtobufCBinaryData prepared; /* the change that it has prepared and not committed, if any */
    /* The hash of a table's label, as it was sent. A report leaves out a label that has this. */
    uint8_t known_label[SHA256_BYTES];
};

/* All zeros is closed. It must stay in place while it is open. */
struct survey {
    const struct replicas *replicas;
    struct replica *replica; /* one for each of them */
    struct round round;
};

/* Whether the daemon serves nothing until its rotation ends, as one of release 0.1.0 does. */
bool report_is_paused(const Ismr__Status *report);

/* Sends nothing yet, so every standing is unknown. */
MUST_USE status survey_open(struct survey *survey, const struct replicas *replicas,
                            struct error *error);
void survey_close(struct survey *survey);

/* Forgets what is known of `daemons`, and asks them. */
void survey_ask(struct survey *survey, uint32_t daemons);
/* Judges the reports that have come, after waiting as round_poll does. */
MUST_USE status survey_poll(struct survey *survey, int limit_ms, struct error *error);
/* Asks every daemon, and waits for all. Fails only if the caller cancels. */
MUST_USE status survey_take(struct survey *survey, struct error *error);

/* Overrules a daemon's report, because a later request to it has failed for this `reason`. */
void survey_demote(struct survey *survey, unsigned daemon, enum standing standing,
                   const struct error *reason);

/* Gives `daemons` another standing, because the record has moved on and they have not. */
void survey_pass(struct survey *survey, uint32_t daemons, enum standing standing);

/* The daemons that have this standing. */
uint32_t survey_select(const struct survey *survey, enum standing standing);
/* The daemons that serve the record's latest epoch, and are still updating their slots to it. This
 * goes by their reports alone, whatever changes the record has missed. */
uint32_t survey_sweeping(const struct survey *survey);
/* The daemons that would refuse a request or miss it, or on which it could undo another keyring's
 * work: those that are denied, down or ahead. */
uint32_t survey_untouchable(const struct survey *survey);
/* The daemons whose reports name the record's token, as that of the last rotation that they began.
 */
uint32_t survey_token_takers(const struct survey *survey);
/* The stale daemons that hold a version which another keyring has made. */
uint32_t survey_forked(const struct survey *survey);
/* The daemons that have prepared `snapshot`, and wait to be told to commit it. */
uint32_t survey_preparers(const struct survey *survey, const struct snapshot *snapshot);
/* The daemons that have committed `snapshot`. */
uint32_t survey_committers(const struct survey *survey, const struct snapshot *snapshot);
/* Unless `daemons` is empty, fails with what is wrong with one of them, and what to do. */
MUST_USE status survey_complain(const struct survey *survey, uint32_t daemons, struct error *error);
