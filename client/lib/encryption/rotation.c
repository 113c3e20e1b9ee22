#include "client/lib/encryption/rotation.h"

#include <inttypes.h>

#include <sodium.h>
#include <uv.h>

#include "client/lib/encryption/inspection.h"
#include "client/lib/home/escrow.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"
#include "common/net/message.h"

/* Of each daemon, before the token is sent and again before the old key is erased. */
#define SAMPLES 4
#define SAMPLE_BYTES (128 * KIB)
#define SLOWEST_POLL_MS 250

status rotation_start(struct replicas *replicas, struct error *error)
{
    struct record *record = &replicas->record;
    const struct ue_scheme *scheme = record->store.scheme;
    if (record->epoch >= scheme->last_epoch)
        return FAIL(error, ERR_INVALID,
                    "'%s' is at epoch %" PRIu64 ", the last that %s allows; copy it to a new store",
                    record->name, record->epoch, scheme->name);
    TRY(trust_allow_token(record, first_bits(record->server_count), error));
    TRY(survey_require_all(replicas, error));

    TRY(record_log_rotation(record, error));
    TRY(buffer_resize(&record->store.token, scheme->token_bytes, error));
    scheme->generate_key(record->store.next_key);
    TRY(scheme->generate_token(record->store.token.data, record->store.key, record->store.next_key,
                               error));
    return keyring_save(replicas->home, record, error);
}

static void give_up_on(struct replica *replica, const struct error *reason)
{
    replica->standing = reason->status == ERR_DENIED ? STANDING_DENIED : STANDING_DOWN;
    replica->call.error = *reason;
}

/* What we know of each daemon's work, across surveys. */
struct watch {
    uint32_t daemons, lost;
    struct call calls[MAX_SERVERS];
    struct error reason[MAX_SERVERS];
    uint64_t done[MAX_SERVERS], advanced_ms[MAX_SERVERS];
};

static uint64_t now_ms(void)
{
    return uv_hrtime() / 1000000;
}

static status send_token(struct replicas *replicas, struct watch *watch, struct error *error)
{
    const struct record *record = &replicas->record;
    SCOPED(buffer_free) struct buffer escrow = {0};
    TRY(escrow_seal(record, &record->now, &escrow, error));
    Ismr__Revision at = replicas_revision(replicas, false);
    Ismr__AskUpdate body = ISMR__ASK_UPDATE__INIT;
    body.at = &at;
    body.token = message_bytes(record->store.token.data, record->store.token.size);
    body.escrow = message_bytes(escrow.data, escrow.size);
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_ASK_UPDATE);
    request.ask_update = &body;

    struct call *calls = watch->calls;
    for (unsigned i = 0; i < replicas->count; i++)
        if (watch->daemons & bit(i))
            call_start(replicas->peers, i, &request, &calls[i]);
    status result = OK;
    for (unsigned i = 0; i < replicas->count; i++) {
        if (result == OK && (watch->daemons & bit(i)) &&
            call_wait(&calls[i], &watch->reason[i]) != OK) {
            watch->lost |= bit(i);
            if (!calls[i].done) {
                *error = watch->reason[i];
                result = error->status;
            }
        }
        call_end(&calls[i]);
        watch->advanced_ms[i] = now_ms();
    }
    return result;
}

/* Gives the slots that the daemon has done, and marks it lost if it has stopped. */
static uint64_t follow(struct replicas *replicas, struct watch *watch, unsigned index)
{
    const Ismr__Update *update = replicas->replica[index].report->update;
    const char *url = peers_url(replicas->peers, index)->text;
    uint64_t done =
        min64(update->progress ? update->progress->done : 0, replicas->record.now.slots);
    if (done > watch->done[index]) {
        watch->done[index] = done;
        watch->advanced_ms[index] = now_ms();
    }
    if (update->error[0]) {
        for (char *c = update->error; *c; c++)
            if (*c < ' ' || *c > '~')
                *c = '?';
        error_set(&watch->reason[index], ERR_UNAVAILABLE, 0, "%s cannot go on rotating: %.300s",
                  url, update->error);
        watch->lost |= bit(index);
    } else if (now_ms() - watch->advanced_ms[index] > replicas->observer->timeout_ms) {
        error_set(&watch->reason[index], ERR_UNAVAILABLE, 0,
                  "%s has made no progress in the rotation; try again, or raise --timeout", url);
        watch->lost |= bit(index);
    }
    return watch->done[index];
}

static status watch_work(struct replicas *replicas, struct watch *watch, bool wait,
                         struct error *error)
{
    const struct snapshot *now = &replicas->record.now;
    for (uint64_t start = now_ms();;) {
        TRY(survey_start(replicas, EVERY_DAEMON, error));
        uint32_t working =
            survey_select(replicas, STANDING_ROTATING) & watch->daemons & ~watch->lost;
        if (!wait || !working)
            return OK;
        uint64_t least = now->slots;
        for (unsigned i = 0; i < replicas->count; i++)
            if (working & bit(i))
                least = min64(least, follow(replicas, watch, i));
        TRY(observer_progress(replicas->observer, "rotating", least * now->slot_bytes,
                              now->slots * now->slot_bytes, error));
        /* Polling slows as the work lasts, so it adds little time and little traffic. */
        uv_sleep((unsigned)min64(2 + (now_ms() - start) / 32, SLOWEST_POLL_MS));
    }
}

/* Reads the same random slots of each of `daemons`, all at once, and inspects them all. */
static status inspect_samples(struct replicas *replicas, uint32_t daemons, bool latest,
                              struct call *calls, struct watch *watch, struct error *error)
{
    const struct snapshot *now = &replicas->record.now;
    SCOPED(inspection_close) struct inspection *inspection = NULL;
    TRY(inspection_open(&inspection, replicas, NULL, 1, error));
    uint64_t slots[SAMPLES], count = max64(1, min64(SAMPLES, SAMPLE_BYTES / now->slot_bytes));
    randombytes_buf(slots, sizeof slots);
    for (uint64_t n = 0; n < count; n++)
        FOR_PEERS (i, daemons)
            replicas_read_start(replicas, i, latest, slots[n] % now->slots, 1,
                                &calls[n * replicas->count + i]);

    for (uint64_t n = 0; n < count; n++) {
        TRY(inspection_begin(inspection, slots[n] % now->slots, 1, error));
        FOR_PEERS (i, daemons & ~watch->lost) {
            struct call *call = &calls[n * replicas->count + i];
            uint8_t *slot;
            if (replicas_read_wait(replicas, call, 1, &slot, error) == OK) {
                TRY(inspection_add(inspection, served_by(replicas, i, slot, 1), error));
                continue;
            }
            if (!call->done)
                return error->status;
            watch->reason[i] = *error;
            watch->lost |= bit(i);
        }
        inspection_judge(inspection);
    }
    return OK;
}

/* A daemon whose samples fail becomes a suspect, and one that does not serve them is lost. */
static status take_samples(struct replicas *replicas, uint32_t daemons, bool latest,
                           struct watch *watch, struct error *error)
{
    size_t total = (size_t)SAMPLES * replicas->count;
    SCOPED(free_pointer) struct call *calls = scoped_calloc(total, sizeof *calls);
    if (!calls)
        return FAIL_MEMORY(error);
    status result = inspect_samples(replicas, daemons, latest, calls, watch, error);
    for (size_t i = 0; i < total; i++)
        call_end(&calls[i]);
    return result;
}

status rotation_drive(struct replicas *replicas, uint32_t daemons, bool wait, struct error *error)
{
    const struct distrust *distrust = &replicas->record.distrust;
    SCOPED(free_pointer) struct watch *watch = scoped_calloc(1, sizeof *watch);
    if (!watch)
        return FAIL_MEMORY(error);
    TRY(survey_start(replicas, EVERY_DAEMON, error));
    daemons &= ~distrust->suspects & ~distrust->doubted;
    uint32_t behind = daemons & survey_select(replicas, STANDING_BEHIND);
    if (behind)
        TRY(take_samples(replicas, behind, false, watch, error));
    watch->daemons = (behind | (daemons & survey_select(replicas, STANDING_ROTATING))) &
                     ~distrust->suspects & ~watch->lost;
    if (watch->daemons) {
        TRY(send_token(replicas, watch, error));
        TRY(watch_work(replicas, watch, wait, error));
    }

    FOR_PEERS (i, watch->lost) {
        struct replica *replica = &replicas->replica[i];
        /* One that has no token may still serve reads under the old key. */
        if (replica->standing == STANDING_BEHIND)
            replica->call.error = watch->reason[i];
        else if (replica->standing == STANDING_ROTATING)
            give_up_on(replica, &watch->reason[i]);
    }
    return OK;
}

static status compare_digests(const struct replicas *replicas, struct error *error)
{
    const char *name = replicas->record.name;
    const ProtobufCBinaryData *first = NULL;
    for (unsigned i = 0; i < replicas->count; i++) {
        const Ismr__Update *update = replicas->replica[i].report->update;
        if (update && update->failed_slots > 0)
            return FAIL(error, ERR_CORRUPT,
                        "%s could not update %" PRIu64 " damaged slots of '%s'. The old key is "
                        "kept; run `ismr repair %s`",
                        replicas->record.servers[i].text, update->failed_slots, name, name);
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

status rotation_conclude(struct replicas *replicas, struct error *error)
{
    struct record *record = &replicas->record;
    TRY(record_log_epoch(record, error));
    record->epoch++;
    memcpy(record->store.key, record->store.next_key, sizeof record->store.key);
    sodium_memzero(record->store.next_key, sizeof record->store.next_key);
    buffer_free(&record->store.token);
    return keyring_save(replicas->home, record, error);
}

status rotation_require_trust(const struct replicas *replicas, struct error *error)
{
    const struct record *record = &replicas->record;
    if (trust_allow_token(record, first_bits(replicas->count), error) == OK)
        return OK;
    return FAIL(error, ERR_CORRUPT, "%s. The old key is kept until a repair ends the rotation",
                error->message);
}

status rotation_confirm(struct replicas *replicas, struct error *error)
{
    uint32_t all = first_bits(replicas->count);
    SCOPED(free_pointer) struct watch *watch = scoped_calloc(1, sizeof *watch);
    if (!watch)
        return FAIL_MEMORY(error);
    /* A suspect is not sampled, or every command on the store would give it another try. */
    TRY(rotation_require_trust(replicas, error));
    TRY(survey_complain(replicas, all & ~survey_select(replicas, STANDING_OK), error));
    /* Samples come before digests, because they can name the daemon at fault. */
    TRY(take_samples(replicas, all, true, watch, error));
    TRY(rotation_require_trust(replicas, error));
    if (watch->lost) {
        *error = watch->reason[__builtin_ctz(watch->lost)];
        return error->status;
    }
    TRY(compare_digests(replicas, error));
    return rotation_conclude(replicas, error);
}

status rotation_finish(struct replicas *replicas, struct error *error)
{
    if (!record_is_rotating(&replicas->record))
        return OK;
    TRY(rotation_drive(replicas, first_bits(replicas->count), true, error));
    return rotation_confirm(replicas, error);
}

status rotation_attempt(struct replicas *replicas, struct error *error)
{
    TRY(rotation_drive(replicas, first_bits(replicas->count), true, error));
    status result = rotation_confirm(replicas, error);
    if (result == OK || !record_is_rotating(&replicas->record))
        return result;
    observer_notice(replicas->observer, "the rotation is unfinished: %s", error->message);
    return OK;
}
