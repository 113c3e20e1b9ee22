#include "client/lib/upkeep/store_losses.h"

#include "common/base/scope.h"

#define NAMED_FILES 20

static bool is_hit(const struct checkup *checkup, const struct spans *given_up, struct run run)
{
    size_t capacity = store_capacity(&checkup->store);
    const struct span *lost = spans_from(&checkup->lost, run.position / capacity);
    const struct span *gone = spans_from(given_up, run.position);
    return (lost && lost->first * capacity < run.position + run.length) ||
           (gone && gone->first < run.position + run.length);
}

/* `given_up` holds positions. */
static status name_lost_files(struct checkup *checkup, const struct spans *given_up,
                              struct error *error)
{
    SCOPED(listing_free) struct listing all = {0};
    TRY(directory_list(&checkup->store.directory, NULL, &all, error));
    for (size_t i = 0, named = 0; i < listing_size(&all) && named < NAMED_FILES; i++) {
        const struct entry *entry = &listing_entries(&all)[i];
        const struct run *runs = entry_runs(&all, entry);
        bool hit = false;
        for (size_t j = 0; j < entry->run_count; j++)
            hit |= runs[j].position != HOLE && is_hit(checkup, given_up, runs[j]);
        if (hit)
            observer_notice(checkup->memory.observer, "no daemon that answered has '%s' whole%s",
                            entry->name,
                            ++named == NAMED_FILES ? "; there may be more such files" : "");
    }
    return OK;
}

status store_losses_list(struct checkup *checkup, struct error *error)
{
    SCOPED(expectation_free) struct expectation all = {0};
    SCOPED(spans_free) struct spans given_up = {0};
    SCOPED(spans_free) struct spans slots = {0};
    TRY(store_load_directory(&checkup->store, error));
    TRY(store_expect_all(&checkup->store, &all, error));
    if (expectation_has_pin(&all, PIN_NONE))
        observer_notice(checkup->memory.observer,
                        "some data of '%s' was stored by ismr 0.1.0 and has no hashes, so a thief "
                        "of the keyring could forge it; `ismr key replace` adds them",
                        checkup->memory.record.name);
    /* What an earlier repair gave up stays lost until the owner removes it or stores it again. */
    for (const struct extent *extent = expectation_from(&all, 0); extent < expectation_end(&all);
         extent++) {
        if (extent->pin != PIN_LOST)
            continue;
        TRY(spans_add(&given_up, (struct span){extent->position, extent->length, 1}, error));
        TRY(spans_add(&slots, extent_slots(extent, all.capacity), error));
    }
    if (spans_size(&checkup->lost) > 0 || spans_size(&given_up) > 0)
        TRY(name_lost_files(checkup, &given_up, error));
    if (!checkup->compared)
        trust_note_loss(&checkup->memory, spans_size(&checkup->lost) > 0);
    spans_tidy(&slots);
    return spans_unite(&checkup->lost, &slots, error);
}

const char *store_losses_remedy(const struct checkup *checkup)
{
    if (record_is_rotating(&checkup->memory.record))
        return "the old key is kept until `ismr repair --trust` accepts the loss";
    return checkup->unmended
               ? "nothing was rewritten. Store that data again or remove it, and repair once more"
               : "store that data again, or remove it";
}
