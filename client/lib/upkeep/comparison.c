#include "client/lib/upkeep/comparison.h"

#include "client/lib/store/scan.h"
#include "common/base/scope.h"

#define HASHED_BYTES (8 * MIB) /* in one request */

struct comparison {
    uint32_t daemons;
    bool differ;
};

static status compare(void *context, const struct stretch *stretch, struct error *error)
{
    struct comparison *comparison = context;
    const uint8_t *first = stretch->slots[__builtin_ctz(comparison->daemons)];
    (void)error;
    FOR_PEERS (daemon, comparison->daemons)
        comparison->differ |= memcmp(stretch->slots[daemon], first, SHA256_BYTES) != 0;
    return OK;
}

status replicas_are_equal(struct store *store, uint32_t daemons, bool *equal, struct error *error)
{
    struct memory *memory = store->memory;
    SCOPED(spans_free) struct spans occupied = {0};
    struct comparison comparison = {daemons, false};
    struct scan scan = {.memory = memory,
                        .daemons = daemons,
                        .only = &occupied,
                        .hashes = true,
                        .capacity = HASHED_BYTES / memory->record.now.slot_bytes,
                        .task = "comparing",
                        .take = compare,
                        .context = &comparison};
    *equal = false;
    if (daemons & ~peers_with(memory->replicas.peers, ISMR__FEATURE__FEATURE_HASH))
        return OK;
    TRY(store_list_occupied(store, &occupied, error));
    /* A daemon that fails is left to the full check, as its standing now says. */
    *equal = scan_run(&scan, error) == OK && !comparison.differ;
    return observer_poll(memory->observer, error);
}
