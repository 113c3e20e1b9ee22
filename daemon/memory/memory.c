#include "daemon/memory/memory.h"

#include <inttypes.h>

bool facts_damaged(const struct facts *facts)
{
    return facts->unusable || (facts->stored.contents && contents_damaged(facts->stored.contents));
}

uint64_t facts_bytes(const struct facts *facts)
{
    return facts->stored.meta
               ? facts->stored.meta->state->slots * facts->stored.meta->settings->slot_bytes
               : 0;
}

const struct facts *request_facts(const struct request *request)
{
    return request->memory ? &request->memory->seen : NULL;
}

status require_sound(struct request *request, const struct facts *facts)
{
    if (facts && facts_damaged(facts))
        return REFUSE(request, DAMAGED, "the daemon's copy is damaged; its owner must repair it");
    if (!facts || !facts->stored.meta)
        return REFUSE(request, NOT_FOUND, "the daemon has no such store or table");
    return OK;
}

status require_revision(struct request *request, const Ismr__Meta *meta, const Ismr__Revision *at)
{
    const Ismr__Revision *here = meta->state->revision;
    if (!at)
        return REFUSE(request, INVALID, "the request names no revision");
    if (same_revision(here, at))
        return OK;
    if (here->epoch == at->epoch && here->version == at->version)
        return REFUSE(request, CONFLICT, "the daemon's version %" PRIu64 " came of another change",
                      here->version);
    return REFUSE(request, CONFLICT,
                  "the daemon is at epoch %" PRIu64 ", version %" PRIu64 ", not at epoch %" PRIu64
                  ", version %" PRIu64,
                  here->epoch, here->version, at->epoch, at->version);
}

status require_serving(struct request *request, const struct facts *facts, const Ismr__Revision *at)
{
    TRY(require_sound(request, facts));
    if (facts->need_update)
        return REFUSE(request, UPDATING, "the store's key is being rotated; wait for that to end");
    return require_revision(request, facts->stored.meta, at);
}

status memory_set_access(struct memory *memory, const struct access *access, struct error *error)
{
    struct facts *now = &memory->now;
    if (!now->stored.contents) {
        /* Even a failed save may leave something on disk, which its owner must be able to erase. */
        now->access = *access;
        now->present = true;
    }
    TRY(storage_save_access(memory->storage, &now->stored, access, error));
    now->access = *access;
    return OK;
}

void memory_stop_update(struct memory *memory)
{
    if (memory->updater)
        memory->updater->free(memory->updater);
    memory->updater = NULL;
    memory->now.need_update = false;
    memory->now.stall[0] = '\0';
}

status memory_end_update(struct memory *memory, struct error *error)
{
    memory_stop_update(memory);
    return storage_end_rotation(memory->storage, error);
}

status memory_settle_replacement(struct memory *memory, struct error *error)
{
    if (!memory->now.unsynced)
        return OK;
    TRY(storage_sync(memory->storage, error));
    if (!memory->now.need_update)
        TRY(memory_end_update(memory, error));
    memory->now.unsynced = false;
    return OK;
}

status memory_erase(struct memory *memory, struct error *error)
{
    memory_stop_update(memory);
    /* If erasing fails half-way, what is left must not be served. */
    memory->now = (struct facts){.present = true,
                                 .unusable = true,
                                 .ownerless = memory->now.ownerless,
                                 .access = memory->now.access};
    TRY(storage_destroy(memory->storage, error));
    memory->now = (struct facts){0};
    return OK;
}
