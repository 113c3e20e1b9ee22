#include "client/lib/handle.h"
#include "client/lib/home/credentials.h"
#include "client/lib/home/vault.h"
#include "client/lib/recovery/coverage.h"
#include "client/lib/recovery/each_record.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/open.h"
#include "common/base/scope.h"

struct listing {
    struct home *home;
    const ismr_key_home *summary;
    ismr_key_entry_fn *callback;
    void *context;
};

static status list_one(void *context, const char *name, struct error *error)
{
    static const char *const words[] = {
        [COVERAGE_OK] = "ok",           [COVERAGE_NONE] = "none",
        [COVERAGE_UNKNOWN] = "unknown", [COVERAGE_PARTIAL] = "partial",
        [COVERAGE_FOREIGN] = "foreign",
    };
    const struct listing *listing = context;
    SCOPED(memory_close) struct memory memory = {0};
    const struct record *record = &memory.record;
    TRY(memory_open(&memory, listing->home, name, HOLD_GLANCE, error));
    TRY(catch_up_survey(&memory, EVERY_DAEMON, error));

    struct error why;
    char owner[KEY_TEXT_BYTES], recovery_key[KEY_TEXT_BYTES];
    key_format(owner, record->owner.key);
    key_format(recovery_key, record->recovery.access_key);
    ismr_key_entry entry = {.name = name,
                            .kind = record_kind_name(record),
                            .owner = record->has_owner ? owner : listing->summary->id,
                            .epoch = record->epoch,
                            .version = record->now.version,
                            .recovery = words[coverage_judge(&memory.survey, &why)],
                            .recovery_key = record->recovery.set ? recovery_key : NULL,
                            .detail = why.message};
    listing->callback(listing->context, &entry);
    return OK;
}

static status list(struct home *home, ismr_key_home_fn *on_home, ismr_key_entry_fn *on_entry,
                   void *context, struct error *error)
{
    SCOPED(identities_wipe) struct identities identities;
    struct recovery recovery;
    TRY(credentials_identities(home, &identities, error));
    TRY(credentials_recovery(home, &recovery, error));

    char id[KEY_TEXT_BYTES], recovery_key[KEY_TEXT_BYTES];
    key_format(id, identities.current.key);
    key_format(recovery_key, recovery.access_key);
    ismr_key_home summary = {.id = id,
                             .recovery_key = recovery.set ? recovery_key : NULL,
                             .has_passphrase = vault_exists(home),
                             .replacing = identities.replacing};
    if (on_home)
        on_home(context, &summary);
    struct listing listing = {home, &summary, on_entry, context};
    return on_entry ? each_record(home, list_one, &listing, NULL, error) : OK;
}

ismr_result ismr_key_list(ismr *client, ismr_key_home_fn *on_home, ismr_key_entry_fn *on_entry,
                          void *context)
{
    return handle_finish(client, list(&client->home, on_home, on_entry, context, &client->error));
}
