#include "daemon/memory/memory.h"

#include <inttypes.h>

#include "daemon/base/log.h"
#include "daemon/memory/declared.h"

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

uint64_t facts_live_bytes(const struct facts *facts)
{
    size_t slot_bytes = facts->stored.meta->settings->slot_bytes;
    return facts->stored.meta->live_runs * run_slots(slot_bytes) * slot_bytes;
}

uint64_t facts_updated_slots(const struct facts *facts)
{
    const Ismr__Meta *meta = facts->stored.meta;
    uint64_t left = contents_progress(facts->stored.contents).runs_left;
    return meta->state->slots -
           min64(meta->state->slots, left * run_slots(meta->settings->slot_bytes));
}

static uint64_t bytes_with_packing(const Ismr__Meta *meta, const Ismr__State *state)
{
    size_t slot_bytes = meta->settings->slot_bytes;
    return state->slots * slot_bytes + declared_bytes(meta->packing, slot_bytes, state->slots);
}

uint64_t memory_charge(const struct memory *memory)
{
    const Ismr__Meta *now = memory->seen.stored.meta, *next = memory->next.meta;
    return max64(max64(now ? bytes_with_packing(now, now->state) : 0,
                       next ? bytes_with_packing(next, next->next) : 0),
                 memory->seen.change_bytes);
}

const struct facts *request_facts(const struct request *request)
{
    return request->memory ? &request->memory->seen : NULL;
}

status require_sound(struct request *request, const struct facts *facts)
{
    if (facts && facts->cramped)
        return REFUSE(request, IO,
                      "the daemon's disk is too full to open its copy; free some space there, and "
                      "restart it");
    if (facts && facts_damaged(facts))
        return REFUSE(request, DAMAGED, "the daemon's copy is damaged; its owner must repair it");
    if (!facts || !facts->stored.meta)
        return REFUSE(request, NOT_FOUND, "the daemon has no such store or table");
    return OK;
}

static status require_revision(struct request *request, const Ismr__Meta *meta,
                               const Ismr__Revision *at)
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

static status refuse_while_updating(struct request *request)
{
    return REFUSE(request, UPDATING, "the store's key is being rotated; wait for that to end");
}

status require_serving(struct request *request, const struct facts *facts, const Ismr__Revision *at)
{
    TRY(require_sound(request, facts));
    if (facts->need_update && (!at || at->epoch < facts->stored.meta->state->revision->epoch))
        return refuse_while_updating(request);
    return require_revision(request, facts->stored.meta, at);
}

status require_updated(struct request *request, const struct facts *facts, const Ismr__Revision *at)
{
    TRY(require_sound(request, facts));
    return facts->need_update ? refuse_while_updating(request)
                              : require_revision(request, facts->stored.meta, at);
}

status memory_set_access(struct memory *memory, const struct access *access, struct error *error)
{
    struct facts *now = &memory->now;
    if (!now->stored.contents) {
        /* Even a failed save may leave something on disk, which its owner must be able to erase. */
        now->access = *access;
        now->present = true;
    }
    TRY(storage_save_access(memory->storage, access, error));
    now->access = *access;
    return OK;
}

status memory_end_update(struct memory *memory, struct error *error)
{
    struct facts *now = &memory->now;
    TRY(storage_end_rotation(&now->stored, error));
    TRY(storage_erase_token(memory->storage, error));
    now->need_update = false;
    log_line("memory %s: rotated to epoch %" PRIu64 "; %" PRIu64 " slots would not update",
             memory->name, now->stored.meta->state->revision->epoch,
             contents_progress(now->stored.contents).failed_slots);
    return OK;
}

status memory_settle_replacement(struct memory *memory, struct error *error)
{
    if (!memory->now.unsettled)
        return OK;
    if (!memory->now.need_update)
        TRY(storage_erase_token(memory->storage, error));
    TRY(storage_tidy(memory->storage, error));
    memory->now.unsettled = false;
    return OK;
}

status memory_erase(struct memory *memory, struct error *error)
{
    stored_assign(&memory->now.stored, NULL);
    /* If erasing fails half-way, what is left must not be served. */
    memory->now = (struct facts){.present = true,
                                 .unusable = true,
                                 .ownerless = memory->now.ownerless,
                                 .access = memory->now.access};
    TRY(storage_destroy(memory->storage, error));
    memory->now = (struct facts){0};
    return OK;
}
