/* The order matters. A change that some daemons committed is first committed on the rest, because a
 * new owner discards it. Ownership comes next, which stops a thief. Only then are the escrows read
 * for good. */
#include "client/lib/recovery/take_back.h"

#include <inttypes.h>
#include <stdio.h>

#include <sodium.h>

#include "client/lib/home/keyring.h"
#include "client/lib/integrity/trust.h"
#include "client/lib/recovery/coverage.h"
#include "client/lib/recovery/escrow_search.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/change.h"
#include "client/lib/replication/ownership.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

static status copy_record(struct record *to, const struct record *from, struct error *error)
{
    SCOPED(buffer_free) struct buffer bytes = {0};
    TRY(record_encode(from, &bytes, error));
    record_free(to);
    return record_decode(to, bytes.data, bytes.size, error);
}

/* Gives the record's servers the addresses at which the search first knew them. An escrow may have
 * an address that its daemon has since left. */
static void readdress(struct record *record, const struct search *search)
{
    const struct record *known = &search->everyone.record;
    for (unsigned i = 0; i < record->server_count; i++) {
        int at = record_find_server(known, &record->servers[i]);
        if (at >= 0)
            record->servers[i] = known->servers[at];
    }
}

/* Has the daemons commit the change that `record` names, where they have only prepared it. */
static status spread_commit(const struct search *search, const struct record *record,
                            struct error *error)
{
    SCOPED(memory_close) struct memory memory = memory_in(search->everyone.home);
    TRY(copy_record(&memory.record, record, error));
    readdress(&memory.record, search);
    TRY(memory_connect_as(&memory, &search->key->access, error));
    return catch_up_unlocked(&memory, error);
}

static bool has_prepared(const struct search *search)
{
    FOR_PEERS (i, search->everyone.replicas.all)
        if (search->everyone.survey.replica[i].prepared.len > 0)
            return true;
    return false;
}

static status seize(struct search *search, const struct record *local, struct error *error)
{
    struct memory *everyone = &search->everyone;
    SCOPED(identity_wipe) struct identity identity;
    TRY(credentials_identity(everyone->home, &identity, error));
    TRY(search_run(search, false, error));
    /* A thief may move the memory to yet another daemon before we own it on all. So this repeats
     * until a search finds no new one. */
    for (unsigned seized = 0; seized < everyone->replicas.count;) {
        if (has_prepared(search) && local)
            TRY(spread_commit(search, local, error));
        if (has_prepared(search) && search->newest)
            TRY(spread_commit(search, search->newest, error));
        seized = everyone->replicas.count;
        ignore(ownership_set(&everyone->replicas, first_bits(seized), identity.key, NULL, NULL,
                             error));
        TRY(search_run(search, true, error));
    }
    return OK;
}

static bool knows_keys(const struct record *local, const struct record *escrow)
{
    if (!record_is_encrypted(local) || escrow->epoch < local->epoch)
        return true;
    bool next = escrow->epoch > local->epoch;
    if (next && (!record_is_rotating(local) || escrow->epoch > local->epoch + 1))
        return false;
    return sodium_memcmp(next ? local->store.next_key : local->store.key, escrow->store.key,
                         local->store.scheme->key_bytes) == 0;
}

/* Whether the home's own record is at least as new as the escrow, and so is to be kept. */
static bool is_superseded(const struct record *escrow, const struct record *local)
{
    if (!knows_keys(local, escrow))
        return false;
    if (escrow->now.version < local->now.version || escrow->epoch < local->epoch)
        return escrow->now.version <= local->now.version;
    return same_servers(local, escrow) &&
           (memcmp(escrow->now.head, local->now.head, ID_BYTES) == 0 ||
            (local->next.version > 0 && memcmp(escrow->now.head, local->next.head, ID_BYTES) == 0));
}

/* Tells the owner that another keyring has changed the memory, and makes suspects of the daemons
 * that it brought in. If one is a thief's and got a token, it would carry the stolen key into the
 * next epoch. */
static void distrust_strangers(struct observer *observer, struct record *record,
                               const struct record *local)
{
    observer_notice(observer,
                    "another keyring has changed '%s': this home had epoch %" PRIu64
                    ", version %" PRIu64 ", and the daemons have epoch %" PRIu64
                    ", version %" PRIu64 ". If that was not you, check what it holds",
                    local->name, local->epoch, local->now.version, record->epoch,
                    record->now.version);
    trust_inherit(record, local);
    for (unsigned i = 0; i < record->server_count; i++) {
        if (record_find_server(local, &record->servers[i]) >= 0)
            continue;
        record->distrust.suspects |= record_is_encrypted(record) ? bit(i) : 0;
        observer_notice(observer,
                        "'%s' was moved to %s, which this home did not know. If it is not yours, "
                        "replace it with `ismr repair %s --replace`",
                        local->name, record->servers[i].text, local->name);
    }
}

static status hold_name(struct memory *memory, const char *name, struct error *error)
{
    return lock_name(&memory->lock, memory->home, name, true, WAIT_TIMEOUT, error);
}

/* Takes the name, unless another store or table has it. A damaged record gives way. */
static status claim_name(struct memory *memory, struct error *error)
{
    struct record *record = &memory->record;
    SCOPED(record_free) struct record other = {0};
    TRY(hold_name(memory, record->name, error));
    status result = keyring_load(memory->home, record->name, &other, error);
    if (result == ERR_CORRUPT || result == ERR_INVALID)
        return keyring_set_aside(memory->home, record->name, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;

    char hex[9];
    sodium_bin2hex(hex, sizeof hex, record->id, 4);
    snprintf(record->name, sizeof record->name, "%.55s-%s", other.name, hex);
    observer_notice(memory->observer, "this home has another '%s', so this one is named '%s'",
                    other.name, record->name);
    TRY(hold_name(memory, record->name, error));
    if (keyring_find(memory->home, record->name, error) == OK)
        return FAIL(error, ERR_INVALID, "'%s' is taken too; `ismr key forget` sets it aside",
                    record->name);
    return OK;
}

static bool is_same_revision(const struct record *a, const struct record *b)
{
    return a->epoch == b->epoch && a->now.version == b->now.version;
}

static status adopt_newest(struct memory *memory, const struct search *search, bool has_local,
                           struct error *error)
{
    struct record *record = &memory->record;
    /* Merge what all the newest escrows hold against daemons, since a suspect's own escrow may be
     * from before it was caught. */
    for (unsigned i = 0; i < search->everyone.replicas.count; i++)
        if (search->leads[i].sound && is_same_revision(&search->leads[i].escrow, search->newest))
            trust_inherit(search->newest, &search->leads[i].escrow);
    if (!has_local) {
        TRY(copy_record(record, search->newest, error));
        return claim_name(memory, error);
    }
    if (is_superseded(search->newest, record))
        return OK;
    distrust_strangers(memory->observer, search->newest, record);
    memcpy(search->newest->name, record->name, sizeof record->name);
    TRY(copy_record(record, search->newest, error));
    return keyring_set_aside(memory->home, record->name, error);
}

/* The smallest quorum that any escrow, or the home's own record, knows to have been used; or 0. */
static unsigned least_quorum(const struct search *search, const struct record *local)
{
    unsigned least = local->least_quorum;
    FOR_PEERS (i, search->everyone.replicas.all) {
        unsigned theirs = search->leads[i].sound ? search->leads[i].escrow.least_quorum : 0;
        least = theirs && (!least || theirs < least) ? theirs : least;
    }
    return least;
}

/* What a quorum has acknowledged is on that many daemons. So only a set that meets every quorum is
 * sure to show it. */
static status refuse_rollback(const struct search *search, struct error *error)
{
    const struct record *newest = search->newest;
    unsigned needed = newest->server_count - newest->least_quorum + 1, heard = 0;
    FOR_PEERS (i, search->everyone.replicas.all)
        heard += search->leads[i].sound &&
                 record_find_server(newest, &search->everyone.record.servers[i]) >= 0;
    if (heard >= needed || !newest->least_quorum)
        return OK;
    return FAIL(
        error, ERR_UNAVAILABLE,
        "'%s' has been used with --quorum %u, so %u of its %u daemons must show their "
        "copies, and %u did. The others may hold later changes or keys. Bring them back, or "
        "add --allow-rollback to risk losing those",
        newest->name, newest->least_quorum, needed, newest->server_count, heard);
}

static status complain_of_escrows(const struct search *search, struct error *error)
{
    *error = search->leads[0].trouble;
    for (unsigned i = 0; i < search->everyone.replicas.count; i++)
        if (search->leads[i].trouble.status == ERR_CORRUPT)
            return FAIL(error, ERR_CORRUPT,
                        "%s, and no daemon that answered has better. Someone with the owner's "
                        "rights may have spoiled them. Try another --server, or a backup of a "
                        "daemon's data; if you were replacing the recovery key, add --old",
                        search->leads[i].trouble.message);
    return error->status;
}

/* Whether a daemon missed only the last rotation, whose token was lost with the keyring. */
static bool missed_rotation(const struct memory *memory)
{
    const struct record *record = &memory->record;
    bool missed = false;
    for (unsigned i = 0; i < memory->replicas.count; i++) {
        if (memory->survey.replica[i].standing != STANDING_STALE)
            continue;
        const Ismr__Revision *at = memory->survey.replica[i].report->state->revision;
        if (at->epoch + 1 != record->epoch || at->version != record->now.version)
            return false;
        missed = true;
    }
    return missed && survey_select(&memory->survey, STANDING_OK);
}

/* Tries the record out as this client, and says what is left to do. */
static status take_stock(struct memory *memory, const struct search *search, bool *repair,
                         struct error *error)
{
    TRY(memory_connect(memory, NULL, error));
    TRY(change_replay(memory, error));
    TRY(catch_up_survey(memory, EVERY_DAEMON, error));
    uint32_t all = memory->replicas.all,
             working = survey_select(&memory->survey, STANDING_OK) |
                       survey_select(&memory->survey, STANDING_BEHIND) |
                       survey_select(&memory->survey, STANDING_ROTATING);
    if (!working && !search->newest)
        return complain_of_escrows(search, error);
    if (!working)
        return survey_complain(&memory->survey, all, error);

    struct error trouble;
    *repair = missed_rotation(memory);
    for (unsigned i = 0; i < memory->replicas.count; i++) {
        enum standing standing = memory->survey.replica[i].standing;
        if ((working & bit(i)) || (standing == STANDING_STALE && *repair) ||
            survey_complain(&memory->survey, bit(i), &trouble) == OK)
            continue;
        observer_notice(memory->observer, "%s: %s%s", memory->record.name, trouble.message,
                        standing == STANDING_DOWN
                            ? ". It may hold newer keys, and still obeys the earlier owner: run "
                              "this again when it is back"
                            : "");
    }
    bool spoiled = false;
    for (unsigned i = 0; i < search->everyone.replicas.count; i++) {
        if (search->leads[i].sound || search->leads[i].trouble.status != ERR_CORRUPT)
            continue;
        spoiled = true;
        observer_notice(memory->observer, "%s: %s", memory->record.name,
                        search->leads[i].trouble.message);
    }
    if ((spoiled || search->old->public_half.set) &&
        coverage_renew(&memory->survey, &trouble) != OK)
        observer_notice(memory->observer, "%s: %s", memory->record.name, trouble.message);
    return OK;
}

static status restore(struct claimant *claimant, const struct record *start, bool *repair,
                      struct error *error)
{
    struct home *home = &claimant->client->home;
    SCOPED(search_close) struct search *search = NULL;
    SCOPED(memory_close)
    struct memory memory = memory_in(home);
    struct record *record = &memory.record;
    TRY(keyring_name_of(home, start->id, claimant->name, error));
    bool has_local = claimant->name[0] != '\0';
    if (has_local) {
        TRY(hold_name(&memory, claimant->name, error));
        TRY(keyring_load(home, claimant->name, record, error));
    }
    TRY(search_open(&search, home, start->id, claimant->key, claimant->old, error));
    search_add(search, start);
    search_add(search, record);
    TRY(seize(search, has_local ? record : NULL, error));
    if (search->newest) {
        search->newest->least_quorum =
            (unsigned)min64(least_quorum(search, record), search->newest->server_count);
        if (!claimant->allows_rollback)
            TRY(refuse_rollback(search, error));
        TRY(adopt_newest(&memory, search, has_local, error));
    } else if (!has_local) {
        return complain_of_escrows(search, error);
    }

    readdress(record, search);
    record->recovery = claimant->key->public_half;
    record->has_owner = false;
    TRY(keyring_save(home, record, error));
    memcpy(claimant->name, record->name, sizeof record->name);
    return take_stock(&memory, search, repair, error);
}

status take_back(struct claimant *claimant, const struct record *start, struct error *error)
{
    ismr *client = claimant->client;
    bool repair = false;
    TRY(restore(claimant, start, &repair, error));
    if (!repair)
        return OK;
    observer_notice(&client->observer, "'%s' was left in mid-rotation; repairing its replicas",
                    claimant->name);
    if (ismr_repair(client, claimant->name, NULL, NULL, NULL) != ISMR_OK)
        observer_notice(&client->observer, "%s: %s", claimant->name, client->error.message);
    return OK;
}
