#include "client/lib/upkeep/rekey.h"

#include "client/lib/encryption/rotation.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/quorum.h"
#include "client/lib/store/edit.h"
#include "client/lib/store/store_scan.h"
#include "common/base/scope.h"

/* Gives a hash to each extent that has none, as in a store of format 1, by reading every replica
 * through. They must all be in step, and agree. */
static status pin_store(struct store *store, struct error *error)
{
    struct memory *memory = store->memory;
    const char *name = memory->record.name;
    /* A pin would make whatever a suspect serves now pass for the truth ever after. */
    TRY(rotation_require_trust(memory, error));
    TRY(catch_up_require(memory, error));
    uint32_t all = quorum_members(memory);
    TRY(store_load_directory(store, error));
    SCOPED(store_scan_free) struct store_scan scan = {0};
    TRY(store_expect_all(store, &scan.expectation, error));
    if (!expectation_has_pin(&scan.expectation, PIN_NONE))
        return OK;

    expectation_free(&scan.expectation);
    TRY(store_scan_run(&scan, store, all, "pinning the content", error));
    TRY(trust_allow_token(&memory->record, all, error));

    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin(&edit, store, scan.expectation.extents.size, error));
    TRY(edit_take_pins(&edit, &scan.expectation, error));
    TRY(edit_commit(&edit, error));
    observer_notice(memory->observer,
                    "'%s' had data with no hashes, which are now pinned as the daemons served it. "
                    "If a daemon may have helped a thief before now, check that data",
                    name);
    return OK;
}

status rekey_store(struct memory *memory, struct error *error)
{
    SCOPED(store_close) struct store store = {.memory = memory};
    /* The thief knows the key that a pending rotation leads to, so another must follow it. */
    TRY(rotation_finish(store_sampler(&store), error));
    /* The MAC key does not rotate, so only hashes stop the thief from forging. */
    TRY(pin_store(&store, error));
    /* A token that is left with a daemon could lead the thief to the new key. That daemon is left
     * out from then on, so this comes to an end. */
    do {
        TRY(rotation_start(store_sampler(&store), error));
        TRY(rotation_finish(store_sampler(&store), error));
    } while (record_has_leaked_token(&memory->record, memory->record.epoch));
    return OK;
}
