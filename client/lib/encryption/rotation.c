#include "client/lib/encryption/rotation.h"

#include <inttypes.h>

#include <sodium.h>
#include <uv.h>

#include "client/lib/encryption/samples.h"
#include "client/lib/home/escrow.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/survey.h"
#include "common/base/clock.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define SLOWEST_POLL_MS 250

status rotation_start(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    const struct ue_scheme *scheme = record->store.scheme;
    if (record->epoch >= scheme->last_epoch)
        return FAIL(error, ERR_INVALID,
                    "'%s' is at epoch %" PRIu64 ", the last that %s allows; copy it to a new store",
                    record->name, record->epoch, scheme->name);
    TRY(trust_allow_token(record, first_bits(record->server_count), error));
    TRY(catch_up_require_all(memory, error));

    TRY(record_log_rotation(record, error));
    TRY(buffer_resize(&record->store.token, scheme->token_bytes, error));
    scheme->generate_key(record->store.next_key);
    TRY(scheme->generate_token(record->store.token.data, record->store.key, record->store.next_key,
                               error));
    return keyring_save(memory->home, record, error);
}

/* What is known of each daemon's work, across surveys. */
struct watch {
    uint32_t daemons; /* those that are sent the token */
    struct dropouts dropouts;
    uint64_t done[MAX_SERVERS], advanced_ms[MAX_SERVERS];
    /* When the latest survey began. Stalls are judged as of then, since one slow daemon can make
     * the others' reports old by the time that the survey ends. */
    uint64_t asked_ms;
};

static status send_token(struct memory *memory, struct watch *watch, struct error *error)
{
    const struct record *record = &memory->record;
    SCOPED(buffer_free) struct buffer escrow = {0};
    TRY(escrow_seal(record, &record->now, &escrow, error));
    Ismr__Revision at = replicas_revision(&memory->replicas, false);
    Ismr__AskUpdate body = ISMR__ASK_UPDATE__INIT;
    body.at = &at;
    body.token = message_bytes(record->store.token.data, record->store.token.size);
    body.escrow = message_bytes(escrow.data, escrow.size);
    Ismr__Request request = replicas_request(&memory->replicas, ISMR__REQUEST__BODY_ASK_UPDATE);
    request.ask_update = &body;

    SCOPED(round_end) struct round round = {0};
    TRY(round_broadcast(&round, memory->replicas.peers, watch->daemons, &request, error));
    TRY(round_await(&round, watch->daemons, error));
    FOR_PEERS (i, round.failed)
        dropouts_add(&watch->dropouts, i, &round.calls[i].error);
    FOR_PEERS (i, watch->daemons)
        watch->advanced_ms[i] = clock_ms();
    return OK;
}

/* Gives the slots that the daemon has done, and makes it a dropout if it has stopped. */
static uint64_t follow(struct memory *memory, struct watch *watch, unsigned index)
{
    const Ismr__Update *update = memory->survey.replica[index].report->update;
    const char *url = peers_url(memory->replicas.peers, index)->text;
    uint64_t done = min64(update->progress ? update->progress->done : 0, memory->record.now.slots);
    if (done > watch->done[index]) {
        watch->done[index] = done;
        watch->advanced_ms[index] = clock_ms();
    }
    struct error reason;
    if (update->error[0]) {
        for (char *c = update->error; *c; c++)
            if (*c < ' ' || *c > '~')
                *c = '?';
        error_set(&reason, ERR_UNAVAILABLE, 0, "%s cannot go on rotating: %.300s", url,
                  update->error);
        dropouts_add(&watch->dropouts, index, &reason);
    } else if (watch->asked_ms > watch->advanced_ms[index] + memory->observer->timeout_ms) {
        error_set(&reason, ERR_UNAVAILABLE, 0,
                  "%s has made no progress in the rotation; try again, or raise --timeout", url);
        dropouts_add(&watch->dropouts, index, &reason);
    }
    return watch->done[index];
}

static status watch_work(struct memory *memory, struct watch *watch, bool wait, struct error *error)
{
    const struct snapshot *now = &memory->record.now;
    for (uint64_t start = clock_ms();;) {
        watch->asked_ms = clock_ms();
        TRY(catch_up_survey(memory, EVERY_DAEMON, error));
        uint32_t working = survey_select(&memory->survey, STANDING_ROTATING) & watch->daemons &
                           ~watch->dropouts.daemons;
        if (!wait || !working)
            return OK;
        uint64_t least = now->slots;
        FOR_PEERS (i, working)
            least = min64(least, follow(memory, watch, i));
        TRY(observer_progress(memory->observer, "rotating", least * now->slot_bytes,
                              now->slots * now->slot_bytes, error));
        /* Polling slows as the work lasts, so it adds little time and little traffic. */
        uv_sleep((unsigned)min64(2 + (clock_ms() - start) / 32, SLOWEST_POLL_MS));
    }
}

status rotation_drive(struct memory *memory, struct trust *trust, uint32_t daemons, bool wait,
                      struct error *error)
{
    const struct distrust *distrust = &memory->record.distrust;
    SCOPED(free_pointer) struct watch *watch = scoped_calloc(1, sizeof *watch);
    if (!watch)
        return FAIL_MEMORY(error);
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    daemons &= ~distrust->suspects & ~distrust->doubted;
    uint32_t behind = daemons & survey_select(&memory->survey, STANDING_BEHIND);
    if (behind)
        TRY(samples_inspect(memory, trust, behind, false, &watch->dropouts, error));
    watch->daemons = (behind | (daemons & survey_select(&memory->survey, STANDING_ROTATING))) &
                     ~distrust->suspects & ~watch->dropouts.daemons;
    if (watch->daemons) {
        TRY(send_token(memory, watch, error));
        TRY(watch_work(memory, watch, wait, error));
    }

    FOR_PEERS (i, watch->dropouts.daemons) {
        const struct error *reason = &watch->dropouts.reasons[i];
        enum standing standing = memory->survey.replica[i].standing;
        /* One that has no token stays behind, since it may still serve reads under the old key. */
        if (standing == STANDING_BEHIND)
            survey_demote(&memory->survey, i, STANDING_BEHIND, reason);
        else if (standing == STANDING_ROTATING)
            survey_demote(&memory->survey, i,
                          reason->status == ERR_DENIED ? STANDING_DENIED : STANDING_DOWN, reason);
    }
    return OK;
}

static status compare_digests(const struct memory *memory, struct error *error)
{
    const char *name = memory->record.name;
    const ProtobufCBinaryData *first = NULL;
    for (unsigned i = 0; i < memory->replicas.count; i++) {
        const Ismr__Update *update = memory->survey.replica[i].report->update;
        if (update && update->failed_slots > 0)
            return FAIL(error, ERR_CORRUPT,
                        "%s could not update %" PRIu64 " damaged slots of '%s'. The old key is "
                        "kept; run `ismr repair %s`",
                        memory->record.servers[i].text, update->failed_slots, name, name);
        if (!update || update->digest.len != 32 ||
            (first && memcmp(first->data, update->digest.data, 32) != 0))
            return FAIL(error, ERR_CORRUPT,
                        "the replicas of '%s' differ after the rotation. The old key is kept; run "
                        "`ismr repair %s`",
                        name, name);
        first = &update->digest;
    }
    return OK;
}

status rotation_conclude(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    TRY(record_log_epoch(record, error));
    record->epoch++;
    memcpy(record->store.key, record->store.next_key, sizeof record->store.key);
    sodium_memzero(record->store.next_key, sizeof record->store.next_key);
    buffer_free(&record->store.token);
    return keyring_save(memory->home, record, error);
}

status rotation_require_trust(const struct memory *memory, struct error *error)
{
    const struct record *record = &memory->record;
    if (trust_allow_token(record, memory->replicas.all, error) == OK)
        return OK;
    return FAIL(error, ERR_CORRUPT, "%s. The old key is kept until a repair ends the rotation",
                error->message);
}

status rotation_confirm(struct memory *memory, struct trust *trust, struct error *error)
{
    uint32_t all = memory->replicas.all;
    SCOPED(free_pointer) struct dropouts *dropouts = scoped_calloc(1, sizeof *dropouts);
    if (!dropouts)
        return FAIL_MEMORY(error);
    /* Refuse before sampling. Otherwise every command on the store would read from a suspect again,
     * and give it another chance to learn from a failure. */
    TRY(rotation_require_trust(memory, error));
    TRY(survey_complain(&memory->survey, all & ~survey_select(&memory->survey, STANDING_OK),
                        error));
    /* Samples come before digests, because they can name the daemon at fault. */
    TRY(samples_inspect(memory, trust, all, true, dropouts, error));
    TRY(rotation_require_trust(memory, error));
    if (dropouts->daemons) {
        *error = dropouts->reasons[__builtin_ctz(dropouts->daemons)];
        return error->status;
    }
    TRY(compare_digests(memory, error));
    return rotation_conclude(memory, error);
}

status rotation_finish(struct memory *memory, struct trust *trust, struct error *error)
{
    if (!record_is_rotating(&memory->record))
        return OK;
    TRY(rotation_drive(memory, trust, memory->replicas.all, true, error));
    return rotation_confirm(memory, trust, error);
}

status rotation_attempt(struct memory *memory, struct trust *trust, struct error *error)
{
    TRY(rotation_drive(memory, trust, memory->replicas.all, true, error));
    status result = rotation_confirm(memory, trust, error);
    if (result == OK || !record_is_rotating(&memory->record))
        return result;
    observer_notice(memory->observer, "the rotation is unfinished: %s", error->message);
    return OK;
}
