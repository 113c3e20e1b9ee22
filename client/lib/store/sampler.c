/* What the steps of a rotation need to know of a store, or to have done to it. */
#include "client/lib/directory/format1.h"
#include "client/lib/store/edit.h"
#include "client/lib/store/hidden.h"
#include "client/lib/store/refill.h"
#include "client/lib/store/store_scan.h"
#include "common/base/scope.h"

static status list_occupied(void *store, struct spans *occupied, struct error *error)
{
    return store_list_occupied(store, occupied, error);
}

static status sweep(void *context, struct error *error)
{
    struct store *store = context;
    SCOPED(leftovers_free) struct leftovers leftovers = {0};
    SCOPED(listing_free) struct listing abandoned = {0};
    /* Release 0.1.0 leaves none, and its directory would have to be fetched whole. */
    if (format1_is_root(&store->memory->record.now.root))
        return OK;
    TRY(store_load_directory(store, error));
    TRY(directory_find_leftovers(&store->directory, NULL, &leftovers, error));
    TRY(hidden_find_abandoned(store, &abandoned, error));
    if (leftovers_size(&leftovers) + listing_size(&abandoned) == 0)
        return OK;
    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin_removal(&edit, store, error));
    TRY(edit_clear_leftovers(&edit, leftovers_data(&leftovers), leftovers_size(&leftovers), error));
    TRY(edit_replace(&edit, &abandoned, &(struct listing){0}, error));
    return edit_commit(&edit, error);
}

static status authenticate(void *context, unsigned daemon, struct error *error)
{
    struct store *store = context;
    const struct record *record = &store->memory->record;
    SCOPED(store_scan_free) struct store_scan scan = {0};
    TRY(store_load_directory(store, error));
    TRY(store_scan_run(&scan, store, bit(daemon), "checking the rotated copy", error));
    if (!trust_is_sound(&store->trust, daemon))
        return FAIL(error, ERR_CORRUPT, "%s has a damaged copy of '%s'; run `ismr repair %s`",
                    record->servers[daemon].text, record->name, record->name);
    return OK;
}

struct sampler store_sampler(struct store *store)
{
    store->memory->refill = refill_lagging;
    return (struct sampler){store->memory, &store->trust, list_occupied,
                            sweep,         authenticate,  store};
}

status store_finish_rotation(struct memory *memory, struct error *error)
{
    SCOPED(store_close) struct store store = {.memory = memory};
    return rotation_finish(store_sampler(&store), error);
}
