/* Replacing the client's identity. One write makes the new identity current and keeps the former
 * one beside it. From then on, opening any record hands its memory over, so an interruption locks
 * nobody out. The former identity is dropped once every record is done. */
#include "client/lib/encryption/rotation.h"
#include "client/lib/home/credentials.h"
#include "client/lib/recovery/coverage.h"
#include "client/lib/recovery/each_record.h"
#include "client/lib/recovery/take_back.h"
#include "client/lib/replication/survey.h"
#include "client/lib/upkeep/pin.h"
#include "common/base/scope.h"

struct replacement {
    struct reclaim reclaim; /* its key's half is not set if none was given */
    uint8_t owner[KEY_BYTES];
};

static status take_back(struct reclaim *reclaim, const char *name, struct error *error)
{
    SCOPED(record_free) struct record record = {0};
    TRY(keyring_load(&reclaim->client->home, name, &record, error));
    if (record.now.version == 0 || !recovery_equal(&record.recovery, &reclaim->key->half))
        return OK;
    return reclaim_run(reclaim, &record, error);
}

static status require_ownership(const struct replacement *replacement, struct replicas *replicas,
                                struct error *error)
{
    TRY(survey_start(replicas, EVERY_DAEMON, error));
    status result = coverage_require_owner(replicas, replacement->owner, error);
    if (result == OK || (result != ERR_DENIED && !survey_select(replicas, STANDING_AHEAD)))
        return result;
    return FAIL(error, result,
                "%s. If a thief has taken or changed it, add --recovery FILE; if it has moved to "
                "another home, run `ismr key forget %s`",
                error->message, replicas->record.name);
}

static status secure(void *context, const char *name, struct error *error)
{
    struct replacement *replacement = context;
    struct home *home = &replacement->reclaim.client->home;
    SCOPED(store_close) struct store store = {0};
    struct replicas *replicas = &store.replicas;
    struct record *record = &replicas->record;
    TRY(replicas_open(replicas, home, name, HOLD_CHANGE, error));
    TRY(require_ownership(replacement, replicas, error));
    if (record->has_owner) {
        record->has_owner = false;
        TRY(keyring_save(home, record, error));
    }
    if (!record->is_table) {
        /* The thief knows the key that a pending rotation leads to. */
        TRY(rotation_finish(replicas, error));
        /* The MAC key does not rotate, so only hashes stop the thief from forging. */
        TRY(pin_store(&store, error));
        TRY(rotation_start(replicas, error));
        TRY(rotation_finish(replicas, error));
    }
    /* A thief can forge an escrow's tag, so one that looks sound is replaced too. */
    TRY(survey_start(replicas, EVERY_DAEMON, error));
    TRY(coverage_renew(replicas, error));
    TRY(survey_start(replicas, EVERY_DAEMON, error));
    return coverage_judge(replicas, error) <= COVERAGE_NONE ? OK : error->status;
}

static status hand_over(void *context, const char *name, struct error *error)
{
    struct reclaim *reclaim = context;
    SCOPED(replicas_close) struct replicas replicas = {0};
    if (reclaim->key->half.set)
        TRY(take_back(reclaim, name, error));
    return replicas_open(&replicas, &reclaim->client->home, name, HOLD_CHANGE, error);
}

static status check_key(void *context, const char *name, struct error *error)
{
    struct reclaim *reclaim = context;
    SCOPED(record_free) struct record record = {0};
    if (keyring_load(&reclaim->client->home, name, &record, error) == OK &&
        recovery_equal(&record.recovery, &reclaim->key->half))
        memcpy(reclaim->name, record.name, sizeof record.name);
    return OK;
}

static status replace(ismr *client, const char *recovery_path, struct error *error)
{
    static const struct recovery_key none;
    struct home *home = &client->home;
    SCOPED(recovery_key_wipe) struct recovery_key key;
    SCOPED(identities_wipe) struct identities identities;
    SCOPED(lock_release) struct lock lock = {0};
    struct replacement replacement = {.reclaim = {.client = client, .key = &key, .old = &none}};
    TRY(recovery_key_read(&key, recovery_path, error));
    TRY(lock_home(&lock, home, true, error));
    TRY(credentials_identities(home, &identities, error));
    TRY(chores_run(home, check_key, &replacement.reclaim, NULL, error));
    if (recovery_path && !replacement.reclaim.name[0])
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

    /* Rotations take time, in which a thief could take what was still to be handed over. Whatever
     * fails here fails again below. */
    if (chores_run(home, hand_over, &replacement.reclaim, NULL, error) != OK && recovery_path)
        observer_notice(home->observer, "%s", error->message);
    TRY(chores_run(home, secure, &replacement,
                   "The new identity is kept; run `ismr key replace` again to finish", error));
    identities.replacing = false;
    return credentials_save_identities(home, &identities, FILE_SECRET, error);
}

ismr_result ismr_key_replace(ismr *client, const char *recovery_path)
{
    return handle_finish(client, replace(client, recovery_path, &client->error));
}
