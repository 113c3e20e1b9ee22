/* Making the recovery key, and having it cover every store and table. */
#include "client/lib/handle.h"
#include "client/lib/home/keyring.h"
#include "client/lib/recovery/coverage.h"
#include "client/lib/recovery/each_record.h"
#include "client/lib/recovery/key_file.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/open.h"
#include "client/lib/replication/ownership.h"
#include "client/lib/replication/survey.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

/* The recovery key that every store and table is to get. */
struct enrolment {
    struct home *home;
    struct recovery wanted;
    const struct recovery_key *old; /* the key being replaced; all zeros if there is none */
};

/* Only a recovery key's holder can put another in its place. */
static status retire_old(const struct enrolment *enrolment, struct memory *memory,
                         struct error *error)
{
    uint32_t daemons = survey_select(&memory->survey, STANDING_OK);
    TRY(memory_connect_as(memory, &enrolment->old->access, error));
    /* The old key is denied wherever an earlier run has already replaced it. Any other failure
     * shows in the survey at the end of enrol_one. */
    ignore(
        ownership_set(&memory->replicas, daemons, NULL, enrolment->wanted.access_key, NULL, error));
    TRY(memory_connect(memory, NULL, error));
    return catch_up_survey(memory, EVERY_DAEMON, error);
}

static status enrol_one(void *context, const char *name, struct error *error)
{
    const struct enrolment *enrolment = context;
    SCOPED(memory_close) struct memory memory = {0};
    struct record *record = &memory.record;
    TRY(memory_open(&memory, enrolment->home, name, HOLD_CHANGE, error));
    bool replacing = record->recovery.set && !recovery_equal(&record->recovery, &enrolment->wanted);
    if (replacing && !recovery_equal(&record->recovery, &enrolment->old->public_half))
        return FAIL(error, ERR_DENIED, "it has another recovery key; give that one with --old");

    TRY(store_finish_rotation(&memory, error));
    /* A daemon left with the old key would later be sent escrows that only the new one opens. */
    TRY(replacing ? catch_up_require(&memory, error)
                  : catch_up_survey(&memory, EVERY_DAEMON, error));
    TRY(survey_complain(&memory.survey, survey_select(&memory.survey, STANDING_AHEAD), error));
    if (enrolment->old->public_half.set)
        TRY(retire_old(enrolment, &memory, error));
    if (!recovery_equal(&record->recovery, &enrolment->wanted)) {
        record->recovery = enrolment->wanted;
        TRY(memory_save(&memory, error));
    }
    TRY(coverage_renew(&memory.survey, error));
    TRY(catch_up_survey(&memory, EVERY_DAEMON, error));
    return coverage_judge(&memory.survey, error) == COVERAGE_OK ? OK : error->status;
}

/* The key's file is made durable first, then the home's copy of its public half, and only then is
 * any daemon told. So no crash leaves data covered by a key that nobody has. */
static status choose_key(struct enrolment *enrolment, const char *path, struct error *error)
{
    SCOPED(recovery_key_wipe) struct recovery_key key;
    SCOPED(buffer_free) struct buffer text = {0};
    bool exists = access(path, F_OK) == 0;
    if (!exists)
        recovery_key_generate(&key);
    else if (recovery_key_read(&key, path, error) != OK)
        return FAIL(error, ERR_INVALID, "%s. It is left as it is; choose another path",
                    error->message);
    if (recovery_equal(&key.public_half, &enrolment->old->public_half))
        return FAIL(error, ERR_INVALID, "%s holds the old key; choose another path", path);
    if (recovery_equal(&key.public_half, &enrolment->wanted))
        return OK;
    if (enrolment->wanted.set && !recovery_equal(&enrolment->wanted, &enrolment->old->public_half))
        return FAIL(error, ERR_INVALID,
                    "this home has a recovery key already%s. To replace it, give it with --old; "
                    "to finish covering stores with it, leave out -o",
                    enrolment->old->public_half.set ? ", and it is not the old one given" : "");

    if (exists) {
        observer_notice(enrolment->home->observer, "using the recovery key that is in %s", path);
    } else {
        TRY(recovery_key_encode(&key, &text, error));
        TRY(key_file_create(path, &text, error));
    }
    enrolment->wanted = key.public_half;
    return credentials_save_recovery(enrolment->home, &enrolment->wanted, error);
}

static status enrol_all(struct home *home, const char *path, const char *old_path,
                        struct error *error)
{
    SCOPED(recovery_key_wipe) struct recovery_key old;
    SCOPED(identity_wipe) struct identity identity;
    SCOPED(lock_release) struct lock lock = {0};
    struct enrolment enrolment = {.home = home, .old = &old};
    TRY(recovery_key_read(&old, old_path, error));
    /* This asks for the passphrase, so that a wrong one fails before a key's file is made. */
    TRY(credentials_identity(home, &identity, error));
    TRY(lock_home(&lock, home, true, error));
    TRY(credentials_recovery(home, &enrolment.wanted, error));
    if (path)
        TRY(choose_key(&enrolment, path, error));
    else if (!enrolment.wanted.set || recovery_equal(&enrolment.wanted, &old.public_half))
        return FAIL(error, ERR_INVALID, "give -o FILE, for the new recovery key");
    return each_record(home, enrol_one, &enrolment,
                       old_path ? "Keep both recovery keys, and run this again to finish"
                                : "Keep the recovery key, and run this again to finish",
                       error);
}

ismr_result ismr_key_recovery(ismr *client, const char *path, const char *old_path)
{
    return handle_finish(client, enrol_all(&client->home, path, old_path, &client->error));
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
