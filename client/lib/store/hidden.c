#include "client/lib/store/hidden.h"

#include "common/base/scope.h"

status hidden_find_abandoned(struct store *store, struct listing *abandoned, struct error *error)
{
    SCOPED(listing_free) struct listing all = {0};
    TRY(directory_list(&store->directory, HIDDEN_INCOMING, &all, error));
    for (size_t i = 0; i < listing_size(&all); i++) {
        const struct entry *entry = &listing_entries(&all)[i];
        int64_t number = strtoll(strrchr(entry->name, '/') + 1, NULL, 10);
        if (number <= 0 ||
            !lock_is_claimed(store->memory->home, store->memory->record.name, number))
            TRY(listing_copy(abandoned, &all, entry, entry->name, error));
    }
    return OK;
}
