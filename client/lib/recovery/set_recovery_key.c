/* Making the recovery key, and having it cover every store and table. */
#include "client/lib/encryption/rotation.h"
#include "client/lib/handle.h"
#include "client/lib/recovery/coverage.h"
#include "client/lib/recovery/each_record.h"
#include "client/lib/replication/ownership.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

struct cover {
    struct home *home;
    struct recovery wanted;
    const struct recovery_key *old; /* its half is not set if none was given */
};

/* Only a recovery key's holder can put another in its place. */
static status retire_old(const struct cover *cover, struct replicas *replicas, struct error *error)
{
    uint32_t failed, daemons = survey_select(replicas, STANDING_OK);
    TRY(replicas_connect_as(replicas, &cover->old->access, NULL, error));
    /* It is denied where an earlier run got through, and the last survey finds any other. */
    ignore(access_set(replicas, daemons, NULL, cover->wanted.access_key, &failed, error));
    TRY(replicas_connect(replicas, error));
    return survey_start(replicas, EVERY_DAEMON, error);
}

static status cover_one(void *context, const char *name, struct error *error)
{
    const struct cover *cover = context;
    SCOPED(replicas_close) struct replicas replicas = {0};
    struct record *record = &replicas.record;
    TRY(replicas_open(&replicas, cover->home, name, HOLD_CHANGE, error));
    bool replacing = record->recovery.set && !recovery_equal(&record->recovery, &cover->wanted);
    if (replacing && !recovery_equal(&record->recovery, &cover->old->half))
        return FAIL(error, ERR_DENIED, "it has another recovery key; give that one with --old");

    TRY(rotation_finish(&replicas, error));
    /* A daemon left with the old key would later be sent escrows that only the new one opens. */
    TRY(replacing ? survey_require_all(&replicas, error)
                  : survey_start(&replicas, EVERY_DAEMON, error));
    TRY(survey_complain(&replicas, survey_select(&replicas, STANDING_AHEAD), error));
    if (cover->old->half.set)
        TRY(retire_old(cover, &replicas, error));
    if (!recovery_equal(&record->recovery, &cover->wanted)) {
        record->recovery = cover->wanted;
        TRY(keyring_save(cover->home, record, error));
    }
    TRY(coverage_renew(&replicas, error));
    TRY(survey_start(&replicas, EVERY_DAEMON, error));
    return coverage_judge(&replicas, error) == COVERAGE_OK ? OK : error->status;
}

/* The file is durable before the home names its key, and the home before any daemon does. */
static status choose_key(struct cover *cover, const char *path, struct error *error)
{
    SCOPED(recovery_key_wipe) struct recovery_key key;
    SCOPED(buffer_free) struct buffer text = {0};
    bool exists = access(path, F_OK) == 0;
    if (!exists)
        recovery_key_generate(&key);
    else if (recovery_key_read(&key, path, error) != OK)
        return FAIL(error, ERR_INVALID, "%s. It is left as it is; choose another path",
                    error->message);
    if (recovery_equal(&key.half, &cover->old->half))
        return FAIL(error, ERR_INVALID, "%s holds the old key; choose another path", path);
    if (recovery_equal(&key.half, &cover->wanted))
        return OK;
    if (cover->wanted.set && !recovery_equal(&cover->wanted, &cover->old->half))
        return FAIL(error, ERR_INVALID,
                    "this home has a recovery key already%s. To replace it, give it with --old; "
                    "to finish covering stores with it, leave out -o",
                    cover->old->half.set ? ", and it is not the old one given" : "");

    if (exists) {
        observer_notice(cover->home->observer, "using the recovery key that is in %s", path);
    } else {
        TRY(recovery_key_encode(&key, &text, error));
        TRY(key_file_create(path, &text, error));
    }
    cover->wanted = key.half;
    return credentials_save_recovery(cover->home, &cover->wanted, error);
}

static status cover_all(struct home *home, const char *path, const char *old_path,
                        struct error *error)
{
    SCOPED(recovery_key_wipe) struct recovery_key old;
    SCOPED(identity_wipe) struct identity identity;
    SCOPED(lock_release) struct lock lock = {0};
    struct cover cover = {.home = home, .old = &old};
    TRY(recovery_key_read(&old, old_path, error));
    TRY(credentials_identity(home, &identity, error)); /* a wrong passphrase must make no file */
    TRY(lock_home(&lock, home, true, error));
    TRY(credentials_recovery(home, &cover.wanted, error));
    if (path)
        TRY(choose_key(&cover, path, error));
    else if (!cover.wanted.set || recovery_equal(&cover.wanted, &old.half))
        return FAIL(error, ERR_INVALID, "give -o FILE, for the new recovery key");
    return chores_run(home, cover_one, &cover,
                      old_path ? "Keep both recovery keys, and run this again to finish"
                               : "Keep the recovery key, and run this again to finish",
                      error);
}

ismr_result ismr_key_recovery(ismr *client, const char *path, const char *old_path)
{
    return handle_finish(client, cover_all(&client->home, path, old_path, &client->error));
}

ismr_result ismr_key_recovery_id(ismr *client, const char **key)
{
    struct recovery recovery;
    *key = NULL;
    status result = credentials_recovery(&client->home, &recovery, &client->error);
    if (result == OK && recovery.set) {
        result = buffer_resize(&client->text, KEY_TEXT_BYTES, &client->error);
        if (result == OK) {
            key_format((char *)client->text.data, recovery.access_key);
            *key = (char *)client->text.data;
        }
    }
    return handle_finish(client, result);
}
