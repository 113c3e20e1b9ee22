#include "client/lib/replication/memory.h"

#include "client/lib/home/credentials.h"
#include "client/lib/home/keyring.h"
#include "common/base/scope.h"

static status reconnect(struct memory *memory, const struct url *extra,
                        const struct identity *identity, struct error *error)
{
    survey_close(&memory->survey);
    memory->surveyed = false;
    memcpy(memory->identity, identity->key, KEY_BYTES);
    TRY(replicas_connect(&memory->replicas, &memory->record, extra, identity, memory->observer,
                         error));
    peers_settle_for(memory->replicas.peers, memory->quorum, memory->replicas.all);
    return survey_open(&memory->survey, &memory->replicas, error);
}

const struct identity *memory_owner(const struct record *record,
                                    const struct identities *identities)
{
    /* An imported record brings its owner, until `key replace` hands it to the home's identity. */
    return record->has_owner && !identities->replacing ? &record->owner : &identities->current;
}

status memory_connect(struct memory *memory, const struct url *extra, struct error *error)
{
    TRY(record_check_quorum(&memory->record, memory->quorum, error));
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(memory->home, &identities, error));
    return reconnect(memory, extra, memory_owner(&memory->record, &identities), error);
}

status memory_connect_as(struct memory *memory, const struct identity *identity,
                         struct error *error)
{
    return reconnect(memory, NULL, identity, error);
}

/* Adds to the record what `saved` has gained since it was last seen. During a move the two list
 * different servers. */
static void absorb_distrust(struct memory *memory, const struct record *saved)
{
    struct distrust *ours = &memory->record.distrust;
    const struct distrust *theirs = &saved->distrust, *seen = &memory->saved_distrust;
    for (unsigned i = 0; i < saved->server_count; i++) {
        int found = record_find_server(&memory->record, &saved->servers[i]);
        if (found >= 0 && theirs->failures[i] > seen->failures[i]) {
            ours->suspects |= bit((unsigned)found);
            ours->failures[found] = (uint8_t)max64(ours->failures[found], theirs->failures[i]);
        }
        if (found >= 0 && (theirs->doubted & ~seen->doubted & bit(i)))
            ours->doubted |= bit((unsigned)found);
    }
    ours->lost |= theirs->lost && !seen->lost;
    if (theirs->unexplained > seen->unexplained)
        ours->unexplained = (uint8_t)max64(ours->unexplained, theirs->unexplained);
}

static status load_saved(struct memory *memory, struct record *saved, struct error *error)
{
    TRY(keyring_load(memory->home, memory->record.name, saved, error));
    if (memcmp(saved->id, memory->record.id, ID_BYTES) != 0)
        return FAIL(error, ERR_NOT_FOUND, "'%s' has been destroyed meanwhile", saved->name);
    absorb_distrust(memory, saved);
    return OK;
}

static status save(struct memory *memory, const struct record *record, struct error *error)
{
    /* A save that fails may be on disk all the same, and must not pass for a reader's finding. */
    memory->saved_distrust = record->distrust;
    return keyring_save(memory->home, record, error);
}

status memory_save(struct memory *memory, struct error *error)
{
    SCOPED(lock_release) struct lock lock = {0};
    SCOPED(record_free) struct record saved = {0};
    TRY(lock_amendment(&lock, memory->home, memory->record.name, error));
    status result = load_saved(memory, &saved, error);
    return result == ERR_UNAVAILABLE ? result : save(memory, &memory->record, error);
}

status memory_amend(struct memory *memory, void (*alter)(struct record *saved, const void *context),
                    const void *context, struct error *error)
{
    SCOPED(lock_release) struct lock lock = {0};
    SCOPED(record_free) struct record saved = {0};
    TRY(lock_amendment(&lock, memory->home, memory->record.name, error));
    TRY(load_saved(memory, &saved, error));
    alter(&saved, context);
    return save(memory, &saved, error);
}

void memory_close(struct memory *memory)
{
    survey_close(&memory->survey);
    replicas_close(&memory->replicas);
    record_free(&memory->record);
    lock_release(&memory->lock);
    lock_release(&memory->home_lock);
    memory->resting = false;
}

void memory_rest(struct memory *memory)
{
    struct replicas kept = {0};
    uint8_t identity[KEY_BYTES];
    memcpy(identity, memory->identity, KEY_BYTES);
    if (memory->replicas.commit && peers_are_well(memory->replicas.peers)) {
        round_end(memory->replicas.commit);
        kept = memory->replicas;
        memory->replicas = (struct replicas){0};
    }
    memory_close(memory);
    if (!kept.peers)
        return;

    struct error ignored;
    *memory = memory_in(memory->home);
    memory->resting = true;
    memory->replicas = kept;
    memcpy(memory->identity, identity, KEY_BYTES);
    peers_settle_for(kept.peers, memory->quorum, kept.all);
    if (survey_open(&memory->survey, &memory->replicas, &ignored) != OK)
        memory_close(memory);
}
