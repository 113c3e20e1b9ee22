#include "daemon/memory/memory.h"

#include <inttypes.h>
#include <sodium.h>

status memory_path(const struct memory *memory, const char *file, char path[PATH_MAX],
                   struct error *error)
{
    char id[2 * ID_BYTES + 1];
    sodium_bin2hex(id, sizeof id, memory->id, ID_BYTES);
    return path_format(path, error, "%s/memories/%s%s%s", memory->registry->options->data, id,
                       *file ? "/" : "", file);
}

bool facts_damaged(const struct facts *facts)
{
    return facts->unusable || (facts->volume && volume_damaged(facts->volume));
}

uint64_t facts_bytes(const struct facts *facts)
{
    return facts->meta ? facts->meta->state->slots * facts->meta->settings->slot_bytes : 0;
}

const struct facts *request_facts(const struct request *request)
{
    return request->memory ? &request->memory->seen : NULL;
}

status require_sound(struct request *request, const struct facts *facts)
{
    if (facts && facts_damaged(facts))
        return REFUSE(request, DAMAGED, "the daemon's copy is damaged; its owner must repair it");
    if (!facts || !facts->meta)
        return REFUSE(request, NOT_FOUND, "the daemon has no such store or table");
    return OK;
}

bool same_revision(const Ismr__Revision *a, const Ismr__Revision *b)
{
    return a->epoch == b->epoch && a->version == b->version &&
           same_bytes(a->head, b->head.data, b->head.len);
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
    return require_revision(request, facts->meta, at);
}

bool allowance_take(struct allowance *allowance, uint64_t cost_ns, uint64_t depth_ns)
{
    uint64_t now = uv_hrtime(), full_at = max64(allowance->full_at_ns, now) + cost_ns;
    if (full_at - now > depth_ns)
        return false;
    allowance->full_at_ns = full_at;
    return true;
}
