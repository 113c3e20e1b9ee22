#include "client/lib/table/share.h"

#include "client/lib/handle.h"
#include "client/lib/home/cache.h"
#include "client/lib/home/keyring.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/open.h"
#include "client/lib/table/published.h"
#include "common/base/scope.h"

static status describe(const struct record *record, struct descriptor *descriptor,
                       uint64_t *version, struct error *error)
{
    if (!record->is_table)
        return FAIL(error, ERR_INVALID, "'%s' is a store, not a table", record->name);
    SCOPED(manifest_free) struct manifest manifest = {0};
    TRY(table_open_manifest(&manifest, record, error));
    memset(descriptor, 0, sizeof *descriptor);
    descriptor->symmetric = manifest.symmetric;
    descriptor->collude = manifest.shape.collude;
    descriptor->server_count = record->server_count;
    memcpy(descriptor->id, record->id, ID_BYTES);
    memcpy(descriptor->signing_key, manifest.signing_key, KEY_BYTES);
    memcpy(descriptor->servers, record->servers, sizeof descriptor->servers);
    if (manifest.symmetric)
        memcpy(descriptor->voprf_public_key, manifest.fields->voprf_public_key.data,
               VOPRF_ELEMENT_BYTES);
    *version = record->now.version;
    return OK;
}

/* Sends a missed Commit or confirmation again. If the record cannot be opened and locked at once,
 * that is left for a later command. */
static status remind_laggards(struct home *home, const char *name, struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    if (memory_open(&memory, home, name, HOLD_GLANCE, error) != OK || !memory.lock.held)
        return OK;
    return catch_up_survey(&memory, 0, error);
}

status share_descriptor(struct home *home, const char *name, struct descriptor *descriptor,
                        uint64_t *version, struct error *error)
{
    /* A publish holds the record's lock for a long time, so read the record without it. Wait for
     * the lock only if the record is unreadable or shows a change under way. */
    SCOPED(record_free) struct record record = {0};
    status result = keyring_load(home, name, &record, error);
    if (result == ERR_NOT_FOUND)
        return result;
    if (result == OK &&
        (!record.is_table || (record.now.version > 0 && record.next.version == 0))) {
        if (record.is_table && cache_has_laggards(home, record.id))
            TRY(remind_laggards(home, name, error));
        return describe(&record, descriptor, version, error);
    }
    SCOPED(memory_close) struct memory memory = {0};
    TRY(memory_open(&memory, home, name, HOLD_STILL, error));
    return describe(&memory.record, descriptor, version, error);
}

static status share(ismr *client, const char *table, struct error *error)
{
    uint64_t version;
    if (!table)
        return FAIL(error, ERR_INVALID, "sharing needs a table's name");
    SCOPED(free_pointer) struct descriptor *descriptor = scoped_calloc(1, sizeof *descriptor);
    if (!descriptor)
        return FAIL_MEMORY(error);
    TRY(share_descriptor(&client->home, table, descriptor, &version, error));
    return descriptor_encode(descriptor, &client->text, error);
}

ismr_result ismr_share(ismr *client, const char *table, const char **descriptor)
{
    status result = share(client, table, &client->error);
    *descriptor = result == OK ? (const char *)client->text.data : NULL;
    return handle_finish(client, result);
}
