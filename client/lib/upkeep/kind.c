#include "client/lib/upkeep/kind.h"

#include "client/lib/table/published.h"
#include "client/lib/upkeep/checkup_store.h"
#include "client/lib/upkeep/checkup_table.h"
#include "client/lib/upkeep/rekey.h"
#include "client/lib/upkeep/store_losses.h"
#include "common/base/scope.h"

static status describe_store(const struct record *record, const char **scheme, unsigned *quorum,
                             struct error *error)
{
    (void)error;
    *scheme = record->store.scheme->name;
    *quorum = record->now.collude + 1;
    return OK;
}

static status load_directory(struct checkup *checkup, struct error *error)
{
    return store_load_directory(&checkup->store, error);
}

static const struct kind for_stores = {
    .describe = describe_store,
    .rekey = rekey_store,
    .old_copies_help = true, /* a slot that no change has touched since is the same in them */
    .load = load_directory,
    .catch_up = checkup_store_catch_up,
    .check = checkup_store,
    .list_losses = store_losses_list,
    .remedy = store_losses_remedy,
};

static status describe_table(const struct record *record, const char **scheme, unsigned *quorum,
                             struct error *error)
{
    SCOPED(manifest_free) struct manifest manifest = {0};
    TRY(table_open_manifest(&manifest, record, error));
    *scheme = manifest.scheme->name;
    *quorum = manifest.scheme->quorum(&manifest.shape);
    return OK;
}

static const char *publish_again(const struct checkup *checkup)
{
    (void)checkup;
    return "publish it again";
}

static const struct kind for_tables = {
    .describe = describe_table,
    .old_copies_help = false, /* each version is laid out and signed anew */
    .check = checkup_table,
    .relabel = checkup_table_relabel,
    .remedy = publish_again,
};

const struct kind *kind_of(const struct record *record)
{
    return record->is_table ? &for_tables : &for_stores;
}
