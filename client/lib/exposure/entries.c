#include "client/lib/exposure/entries.h"

#include "client/lib/store/hidden.h"
#include "common/base/scope.h"

static bool is_readable(const struct breach *breach, const Ismr__DrillEvent *event)
{
    return event->leaked == ISMR__DRILL_EVENT__LEAKED__DATA &&
           (breach->marks[event->epoch] & ISMR_EXPOSED);
}

static bool overlaps(const struct listing *listing, const struct entry *entry, size_t capacity,
                     const Ismr__DrillEvent *event)
{
    for (size_t i = 0; i < entry->run_count; i++) {
        struct run run = entry_runs(listing, entry)[i];
        if (run.position != HOLE && run.position / capacity < event->first + event->count &&
            (run.position + run.length - 1) / capacity >= event->first)
            return true;
    }
    return false;
}

static bool is_compromised(const struct listing *listing, const struct entry *entry,
                           size_t capacity, const struct breach *breach)
{
    if (breach->last_image > 0 && entry->epoch <= breach->last_image)
        return true;
    for (size_t i = 0; i < breach->journal->n_events; i++) {
        const Ismr__DrillEvent *event = breach->journal->events[i];
        /* Bytes never move to other slots, so those that the file had when the leak happened are
         * among the slots that it has now. */
        if (is_readable(breach, event) && entry->epoch <= event->epoch &&
            overlaps(listing, entry, capacity, event))
            return true;
    }
    return false;
}

status entries_of_files(struct directory *directory, const struct breach *breach,
                        struct listing *listing, struct buffer *entries, struct error *error)
{
    TRY(directory_list(directory, HIDDEN_INCOMING, listing, error));
    TRY(directory_list(directory, HIDDEN_PARTS, listing, error));
    TRY(directory_list(directory, NULL, listing, error));
    for (size_t i = 0; i < listing_size(listing); i++) {
        const struct entry *entry = &listing_entries(listing)[i];
        if (entry->type == ENTRY_DIRECTORY || entry->epoch > breach->last_exposed)
            continue;
        ismr_exposed exposed = {
            .name = entry->name,
            .epoch = entry->epoch,
            .compromised = is_compromised(listing, entry, directory->tree.capacity, breach)};
        TRY(buffer_append(entries, &exposed, sizeof exposed, error));
    }
    return OK;
}

static status add_slots(const struct spans *slots, bool compromised, struct buffer *entries,
                        struct error *error)
{
    for (size_t i = 0; i < spans_size(slots); i++) {
        struct span span = spans_data(slots)[i];
        ismr_exposed exposed = {.slots = {span.first, span.first + span.count - 1},
                                .compromised = compromised};
        TRY(buffer_append(entries, &exposed, sizeof exposed, error));
    }
    return OK;
}

status entries_of_array(struct directory *directory, const struct breach *breach,
                        struct buffer *entries, struct error *error)
{
    SCOPED(spans_free) struct spans written = {0};
    SCOPED(spans_free) struct spans leaked = {0};
    SCOPED(expectation_free) struct expectation all = {.capacity = directory->tree.capacity};
    TRY(directory_all_extents(directory, 0, &all, error));
    for (const struct extent *extent = expectation_from(&all, 0); extent < expectation_end(&all);
         extent++)
        if (!extent->is_page)
            TRY(spans_add(&written, extent_slots(extent, all.capacity), error));
    if (breach->last_image > 0)
        return add_slots(&written, true, entries, error);

    for (size_t i = 0; i < breach->journal->n_events; i++) {
        const Ismr__DrillEvent *event = breach->journal->events[i];
        if (is_readable(breach, event))
            TRY(spans_add(&leaked, (struct span){event->first, event->count, 1}, error));
    }
    spans_tidy(&leaked);
    TRY(spans_intersect(&leaked, &written, error));
    TRY(spans_subtract(&written, &leaked, error));
    TRY(add_slots(&leaked, true, entries, error));
    return add_slots(&written, false, entries, error);
}
