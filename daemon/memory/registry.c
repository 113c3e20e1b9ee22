#include "daemon/memory/registry.h"

#include <sodium.h>
#include <stdlib.h>

/* The ids need no hashing: only listed clients choose them, and each client may have only a few. */
static size_t bucket_of(const uint8_t id[ID_BYTES])
{
    return load32(id) % MEMORY_BUCKETS;
}

struct memory *registry_find(struct registry *registry, const uint8_t id[ID_BYTES])
{
    struct memory *memory;
    LIST_FOREACH (memory, &registry->buckets[bucket_of(id)], in_bucket)
        if (sodium_memcmp(memory->id, id, ID_BYTES) == 0)
            return memory;
    return NULL;
}

struct memory *registry_add(struct registry *registry, const uint8_t id[ID_BYTES])
{
    struct memory *memory = calloc(1, sizeof *memory);
    if (!memory || !(memory->storage = storage_new(registry->disk, id))) {
        free(memory);
        return NULL;
    }
    memory->registry = registry;
    memory->holds = 1;
    memcpy(memory->id, id, ID_BYTES);
    sodium_bin2hex(memory->name, sizeof memory->name, id, sizeof memory->name / 2);
    TAILQ_INIT(&memory->waiting);
    TAILQ_INIT(&memory->batch);
    LIST_INSERT_HEAD(&registry->buckets[bucket_of(id)], memory, in_bucket);
    LIST_INSERT_HEAD(&registry->list, memory, in_list);
    return memory;
}

static void memory_free(struct memory *memory)
{
    LIST_REMOVE(memory, in_bucket);
    LIST_REMOVE(memory, in_list);
    for (struct lane *lane = memory->lanes; lane < memory->lanes + MOST_REWRITES; lane++) {
        shared_sweep_abandon(&lane->sweep);
        rewrite_abandon(&lane->rewrite);
        contents_drop(lane->contents);
    }
    stored_assign(&memory->seen.stored, NULL);
    stored_assign(&memory->now.stored, NULL);
    stored_assign(&memory->next, NULL);
    storage_free(memory->storage);
    free(memory->drill);
    free(memory);
}

void registry_close(struct registry *registry)
{
    for (struct memory *memory = LIST_FIRST(&registry->list), *next; memory; memory = next) {
        next = LIST_NEXT(memory, in_list);
        memory_free(memory);
    }
    crew_close(registry->crew);
    disk_close(registry->disk);
}

struct memory *memory_hold(struct memory *memory)
{
    memory->holds++;
    return memory;
}

void memory_release(struct memory *memory)
{
    if (--memory->holds == 0 && !memory->seen.present)
        memory_free(memory);
}

static bool are_next_slots(const struct memory *memory, const struct contents *contents,
                           uint64_t generation)
{
    return contents == memory->next.contents &&
           generation == meta_next_generation(memory->next.meta);
}

static void publish_next(struct memory *memory)
{
    struct stored next = {0};
    if (memory->now.phase == CHANGE_PREPARED)
        storage_describe_next(memory->storage, &next);
    if (!next.contents)
        memory->next_serial = 0;
    else if (!are_next_slots(memory, next.contents, meta_next_generation(next.meta)))
        memory->next_serial = ++memory->registry->last_serial;
    stored_assign(&memory->next, &next);
    stored_assign(&next, NULL);
}

void memory_publish(struct memory *memory)
{
    struct stored *seen = &memory->seen.stored, *now = &memory->now.stored;
    if (seen->contents != now->contents ||
        (now->meta && seen->meta->generation != now->meta->generation)) {
        memory->serial = now->meta && are_next_slots(memory, now->contents, now->meta->generation)
                             ? memory->next_serial
                             : ++memory->registry->last_serial;
        memory->serial_since = now->meta ? now->meta->state->revision->version : 0;
    }
    publish_next(memory);
    stored_assign(seen, now);
    memory->seen = memory->now;
}

struct usage registry_usage(struct registry *registry, const uint8_t sponsor[KEY_BYTES],
                            const struct memory *except)
{
    struct usage usage = {0};
    const struct memory *memory;
    LIST_FOREACH (memory, &registry->list, in_list) {
        const struct facts *seen = &memory->seen;
        if (memory == except || !seen->present ||
            memcmp(seen->access.sponsor, sponsor, KEY_BYTES) != 0)
            continue;
        usage.memories++;
        usage.bytes += memory_charge(memory);
    }
    return usage;
}

void registry_measure(struct registry *registry)
{
    uint64_t now = (uint64_t)time(NULL), oldest_update = now, oldest_epoch = now;
    uint64_t stores = 0, tables = 0, damaged = 0, bytes = 0;
    uint64_t rotating = 0, stalled = 0, slots = 0, slots_done = 0;
    const struct memory *memory;
    LIST_FOREACH (memory, &registry->list, in_list) {
        const struct facts *seen = &memory->seen;
        damaged += facts_damaged(seen);
        if (!seen->stored.meta || facts_damaged(seen))
            continue;
        bytes += min64(facts_bytes(seen), facts_live_bytes(seen));
        if (seen->stored.meta->settings->kind == ISMR__KIND__KIND_TABLE) {
            tables++;
            continue;
        }
        stores++;
        oldest_epoch = min64(oldest_epoch, seen->stored.meta->epoch_started);
        if (seen->need_update) {
            rotating++;
            stalled += memory->stall[0] != '\0';
            slots += seen->stored.meta->state->slots;
            slots_done += facts_updated_slots(seen);
            oldest_update = min64(oldest_update, seen->update_started);
        }
    }
    struct counters *counters = registry->counters;
    counters->stores = stores;
    counters->tables = tables;
    counters->damaged = damaged;
    counters->stored_bytes = bytes;
    counters->rotating = rotating;
    counters->rotations_stalled = stalled;
    counters->rotation_slots = slots;
    counters->rotation_slots_done = slots_done;
    counters->rotation_seconds = now - oldest_update;
    counters->epoch_seconds = now - oldest_epoch;
}
