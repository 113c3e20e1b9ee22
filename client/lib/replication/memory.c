#include "client/lib/replication/memory.h"

#include "client/lib/home/credentials.h"
#include "common/base/scope.h"

static status reconnect(struct memory *memory, const struct url *extra,
                        const struct identity *identity, struct error *error)
{
    survey_close(&memory->survey);
    TRY(replicas_connect(&memory->replicas, &memory->record, extra, identity, memory->observer,
                         error));
    return survey_open(&memory->survey, &memory->replicas, error);
}

status memory_connect(struct memory *memory, const struct url *extra, struct error *error)
{
    SCOPED(identities_wipe) struct identities identities;
    TRY(credentials_identities(memory->home, &identities, error));
    /* An imported record brings its owner, until `key replace` hands it to the home's identity. */
    bool imported = memory->record.has_owner && !identities.replacing;
    return reconnect(memory, extra, imported ? &memory->record.owner : &identities.current, error);
}

status memory_connect_as(struct memory *memory, const struct identity *identity,
                         struct error *error)
{
    return reconnect(memory, NULL, identity, error);
}

void memory_close(struct memory *memory)
{
    survey_close(&memory->survey);
    replicas_close(&memory->replicas);
    record_free(&memory->record);
    lock_release(&memory->lock);
    lock_release(&memory->home_lock);
}
