#include "client/lib/upkeep/pin.h"

#include "client/lib/replication/survey.h"
#include "client/lib/store/edit.h"
#include "client/lib/upkeep/store_scan.h"
#include "common/base/scope.h"

status pin_store(struct store *store, struct error *error)
{
    struct replicas *replicas = &store->replicas;
    const char *name = replicas->record.name;
    uint32_t all = first_bits(replicas->count);
    /* A pin would make whatever a suspect serves now pass for the truth ever after. */
    TRY(trust_allow_token(&replicas->record, all, error));
    TRY(survey_require_all(replicas, error));
    TRY(store_load_directory(store, error));
    if (!directory_has_pin(&store->directory, PIN_NONE))
        return OK;

    SCOPED(store_scan_free) struct store_scan scan = {0};
    TRY(store_scan_run(&scan, store, all, "pinning the content", error));
    TRY(trust_allow_token(&replicas->record, all, error));
    directory_take_pins(&store->directory, &scan.expectation);

    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin(&edit, store, store->pages.image.size, error));
    TRY(edit_commit(&edit, error));
    observer_notice(replicas->observer,
                    "'%s' had data with no hashes, which are now pinned as the daemons served it. "
                    "If a daemon may have helped a thief before now, check that data",
                    name);
    return OK;
}
