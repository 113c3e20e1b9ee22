#include "client/lib/upkeep/store_losses.h"

#define NAMED_FILES 20

static bool is_lost(const struct checkup *checkup, const struct extent *extent)
{
    size_t capacity = checkup->store.directory.capacity;
    const struct span *lost = spans_from(&checkup->lost, extent_first_slot(extent, capacity));
    return extent->pin == PIN_LOST || (lost && lost->first < extent_end_slot(extent, capacity));
}

static void name_lost_files(const struct checkup *checkup)
{
    const struct directory *directory = &checkup->store.directory;
    for (size_t i = 0, named = 0; i < directory_size(directory) && named < NAMED_FILES; i++) {
        const struct entry *entry = &directory_entries(directory)[i];
        bool hit = false;
        for (size_t j = 0; j < entry->extent_count; j++)
            hit |= is_lost(checkup, &entry_extents(directory, entry)[j]);
        if (hit)
            observer_notice(checkup->memory.observer, "no daemon that answered has '%s' whole%s",
                            entry->name,
                            ++named == NAMED_FILES ? "; there may be more such files" : "");
    }
}

/* What an earlier repair gave up stays lost until the owner removes it or stores it again. */
static status list_given_up(struct checkup *checkup, struct error *error)
{
    const struct directory *directory = &checkup->store.directory;
    struct extent_cursor cursor = {0};
    for (const struct extent *extent; (extent = directory_next_extent(directory, &cursor));)
        if (extent->pin == PIN_LOST)
            TRY(spans_add(&checkup->lost, extent_slots(extent, directory->capacity), error));
    spans_tidy(&checkup->lost);
    return OK;
}

status store_losses_list(struct checkup *checkup, struct error *error)
{
    if (directory_has_pin(&checkup->store.directory, PIN_NONE))
        observer_notice(checkup->memory.observer,
                        "some data of '%s' was stored by ismr 0.1.0 and has no hashes, so a thief "
                        "of the keyring could forge it; `ismr key replace` adds them",
                        checkup->memory.record.name);
    name_lost_files(checkup);
    return list_given_up(checkup, error);
}

const char *store_losses_remedy(const struct checkup *checkup)
{
    if (record_is_rotating(&checkup->memory.record))
        return "the old key is kept until `ismr repair --trust` accepts the loss";
    return checkup->unmended
               ? "nothing was rewritten. Store that data again or remove it, and repair once more"
               : "store that data again, or remove it";
}
