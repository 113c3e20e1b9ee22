/* Replacing the client's identity. One write makes the new identity current and keeps the former
 * one beside it. From then on, opening any record hands its memory over, so an interruption locks
 * nobody out. The former identity is dropped once every record is done. */
#include "client/lib/home/credentials.h"
#include "client/lib/home/keyring.h"
#include "client/lib/recovery/coverage.h"
#include "client/lib/recovery/each_record.h"
#include "client/lib/recovery/key_file.h"
#include "client/lib/recovery/take_back.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/replication/survey.h"
#include "client/lib/upkeep/kind.h"
#include "common/base/scope.h"

struct replacement {
    struct claimant claimant; /* its key is all zeros if none was given */
    uint8_t owner[KEY_BYTES];
    unsigned quorum; /* as given, or 0 */
};

/* One quorum is given for all records. A record with fewer daemons needs them all. */
static status fit_quorum(const struct replacement *replacement, const char *name,
                         struct error *error)
{
    struct home *home = &replacement->claimant.client->home;
    SCOPED(record_free) struct record record = {0};
    TRY(keyring_load(home, name, &record, error));
    home->quorum = replacement->quorum < record.server_count ? replacement->quorum : 0;
    return OK;
}

static status take_back_if_covered(struct claimant *claimant, const char *name, struct error *error)
{
    SCOPED(record_free) struct record record = {0};
    TRY(keyring_load(&claimant->client->home, name, &record, error));
    if (record.now.version == 0 || !recovery_equal(&record.recovery, &claimant->key->public_half))
        return OK;
    return take_back(claimant, &record, error);
}

/* Leaves out the daemons that have not been handed over, or fails if they cannot be spared. */
static status do_without_unowned(const struct replacement *replacement, struct memory *memory,
                                 struct error *error)
{
    const struct survey *survey = &memory->survey;
    uint32_t unowned = 0;
    FOR_PEERS (i, memory->replicas.all)
        unowned |=
            coverage_require_owner(survey, bit(i), replacement->owner, error) != OK ? bit(i) : 0;
    if (!quorum_can_spare(memory, unowned) &&
        coverage_require_owner(survey, unowned, replacement->owner, error) != OK)
        return quorum_shortfall(memory, error);
    FOR_PEERS (i, unowned)
        if (coverage_require_owner(survey, bit(i), replacement->owner, error) != OK)
            quorum_leave_out(memory, i, error);
    return OK;
}

static status require_ownership(const struct replacement *replacement, struct memory *memory,
                                struct error *error)
{
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    status result = catch_up_refill(memory, error);
    if (result == OK)
        result = do_without_unowned(replacement, memory, error);
    if (result == OK || (result != ERR_DENIED && !survey_select(&memory->survey, STANDING_AHEAD)))
        return result;
    return FAIL(error, result,
                "%s. If a thief has taken or changed it, add --recovery FILE; if it has moved to "
                "another home, run `ismr key forget %s`",
                error->message, memory->record.name);
}

static status secure(void *context, const char *name, struct error *error)
{
    struct replacement *replacement = context;
    struct home *home = &replacement->claimant.client->home;
    SCOPED(memory_close) struct memory memory = {0};
    struct record *record = &memory.record;
    TRY(fit_quorum(replacement, name, error));
    TRY(memory_open(&memory, home, name, HOLD_CHANGE, error));
    TRY(require_ownership(replacement, &memory, error));
    /* An imported owner is needed for as long as some daemon knows no other. */
    if (record->has_owner && coverage_require_owner(&memory.survey, memory.replicas.all,
                                                    replacement->owner, error) == OK) {
        record->has_owner = false;
        TRY(memory_save(&memory, error));
    }
    if (kind_of(record)->rekey)
        TRY(kind_of(record)->rekey(&memory, error));
    /* A thief can forge an escrow's tag, so one that looks sound is replaced too. */
    TRY(catch_up_survey(&memory, EVERY_DAEMON, error));
    TRY(coverage_renew(&memory.survey, error));
    TRY(catch_up_survey(&memory, EVERY_DAEMON, error));
    if (coverage_require_owner(&memory.survey, memory.left_out, replacement->owner, error) != OK)
        return FAIL(error, error->status,
                    "%s. The other daemons are secured, but that one may still obey a thief; bring "
                    "it back, or replace it with `ismr repair %s --replace`",
                    error->message, name);
    return coverage_judge(&memory.survey, error) <= COVERAGE_NONE ? OK : error->status;
}

static status hand_over(void *context, const char *name, struct error *error)
{
    struct replacement *replacement = context;
    struct claimant *claimant = &replacement->claimant;
    SCOPED(memory_close) struct memory memory = {0};
    TRY(fit_quorum(replacement, name, error));
    if (claimant->key->public_half.set)
        TRY(take_back_if_covered(claimant, name, error));
    return memory_open(&memory, &claimant->client->home, name, HOLD_CHANGE, error);
}

static status check_key(void *context, const char *name, struct error *error)
{
    struct claimant *claimant = context;
    SCOPED(record_free) struct record record = {0};
    if (keyring_load(&claimant->client->home, name, &record, error) == OK &&
        recovery_equal(&record.recovery, &claimant->key->public_half))
        memcpy(claimant->name, record.name, sizeof record.name);
    return OK;
}

static status replace(ismr *client, const char *recovery_path, struct error *error)
{
    static const struct recovery_key none;
    struct home *home = &client->home;
    SCOPED(recovery_key_wipe) struct recovery_key key;
    SCOPED(identities_wipe) struct identities identities;
    SCOPED(lock_release) struct lock lock = {0};
    /* Daemons that lag cannot undo anything here, since the home's own record wins over theirs. */
    struct replacement replacement = {
        .claimant = {.client = client, .key = &key, .old = &none, .allows_rollback = true},
        .quorum = home->quorum};
    TRY(recovery_key_read(&key, recovery_path, error));
    TRY(lock_home(&lock, home, true, error));
    TRY(credentials_identities(home, &identities, error));
    TRY(each_record(home, check_key, &replacement.claimant, NULL, error));
    if (recovery_path && !replacement.claimant.name[0])
        return FAIL(error, ERR_INVALID,
                    "the recovery key in %s covers nothing in this home. On a new machine, run "
                    "`ismr key recover` first",
                    recovery_path);

    if (identities.replacing) {
        observer_notice(home->observer, "resuming the replacement that was under way; replace "
                                        "again for an identity that is newer than it");
    } else {
        identities.former = identities.current;
        identities.replacing = true;
        identity_generate(&identities.current);
        TRY(credentials_save_identities(home, &identities, FILE_SECRET, error));
    }
    memcpy(replacement.owner, identities.current.key, KEY_BYTES);

    /* Hand everything over before rotating anything. Rotations take time, in which a thief could
     * take what was still to be handed over. A failure here is met again below, and reported
     * there. */
    if (each_record(home, hand_over, &replacement, NULL, error) != OK && recovery_path)
        observer_notice(home->observer, "%s", error->message);
    TRY(each_record(home, secure, &replacement,
                    "The new identity is kept; run `ismr key replace` again to finish", error));
    identities.replacing = false;
    return credentials_save_identities(home, &identities, FILE_SECRET, error);
}

ismr_result ismr_key_replace(ismr *client, const char *recovery_path)
{
    return handle_finish(client, replace(client, recovery_path, &client->error));
}
