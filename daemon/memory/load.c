#include "daemon/memory/load.h"

#include <errno.h>

#include "daemon/base/log.h"

static status load_slots(struct memory *memory, struct error *error)
{
    struct facts *now = &memory->now;
    now->present = true;
    status result = storage_load(memory->storage, &now->stored, error);
    if (result == ERR_NOT_FOUND)
        return memory_erase(memory, error);
    if (storage_prepared(memory->storage, now->change, &now->change_bytes))
        now->phase = CHANGE_PREPARED;
    return result;
}

static status load_access_and_slots(struct memory *memory, struct error *error)
{
    struct error why;
    status access = storage_load_access(memory->storage, &memory->now.access, &why);
    status slots = load_slots(memory, error);
    if (access == OK || !memory->now.present)
        return slots;
    memory->now.ownerless = access == ERR_NOT_FOUND || access == ERR_CORRUPT;
    *error = why;
    return access;
}

void load_conclude(struct memory *memory, status result, const struct error *error)
{
    if (result != OK) {
        memory->now.unusable = true;
        memory->now.cramped = error->system == ENOSPC || error->system == EDQUOT;
        log_line("memory %s is out of service: %s", memory->name, error->message);
    }
    memory_publish(memory);
}

/* The bucket's requests have had their tries, and its failure is no fault of one memory. */
static bool is_bucket_failure(status result, const struct error *error)
{
    return result == ERR_UNAVAILABLE && error->detail == DETAIL_BUCKET;
}

static status load_memory(void *registry, const uint8_t id[ID_BYTES], struct error *error)
{
    struct memory *memory = registry_add(registry, id);
    if (!memory)
        return FAIL_MEMORY(error);
    status result = load_access_and_slots(memory, error);
    for (unsigned tries = 1; result == ERR_UNAVAILABLE && tries < LOAD_TRIES; tries++) {
        if (is_bucket_failure(result, error))
            break;
        stored_assign(&memory->now.stored, NULL);
        memory->now = (struct facts){0};
        result = load_access_and_slots(memory, error);
    }
    bool is_fatal = is_bucket_failure(result, error);
    load_conclude(memory, is_fatal ? OK : result, error);
    memory_release(memory);
    return is_fatal ? result : OK;
}

status load_memories(struct registry *registry, struct error *error)
{
    return disk_list(registry->disk, load_memory, registry, error);
}
