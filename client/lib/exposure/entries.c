#include "client/lib/exposure/entries.h"

#include "common/base/scope.h"

static bool is_readable(const struct breach *breach, const Ismr__DrillEvent *event)
{
    return event->leaked == ISMR__DRILL_EVENT__LEAKED__DATA &&
           (breach->marks[event->epoch] & ISMR_EXPOSED);
}

static bool overlaps(const struct directory *directory, const struct entry *entry,
                     const Ismr__DrillEvent *event)
{
    for (size_t i = 0; i < entry->extent_count; i++) {
        struct extent extent = entry_extents(directory, entry)[i];
        if (extent.position / directory->capacity < event->first + event->count &&
            (extent.position + extent.length - 1) / directory->capacity >= event->first)
            return true;
    }
    return false;
}

static bool is_compromised(const struct directory *directory, const struct entry *entry,
                           const struct breach *breach)
{
    if (breach->last_image > 0 && entry->epoch <= breach->last_image)
        return true;
    for (size_t i = 0; i < breach->journal->n_events; i++) {
        const Ismr__DrillEvent *event = breach->journal->events[i];
        /* A file's bytes never move to other slots, so the slots that it has now are those that it
         * had when the leak happened. */
        if (is_readable(breach, event) && entry->epoch <= event->epoch &&
            overlaps(directory, entry, event))
            return true;
    }
    return false;
}

status entries_of_files(const struct directory *directory, const struct breach *breach,
                        struct buffer *entries, struct error *error)
{
    for (size_t i = 0; i < directory_size(directory); i++) {
        const struct entry *entry = &directory_entries(directory)[i];
        if (entry->type == ENTRY_DIRECTORY || entry->epoch > breach->last_exposed)
            continue;
        ismr_exposed exposed = {.name = entry->name,
                                .epoch = entry->epoch,
                                .compromised = is_compromised(directory, entry, breach)};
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

status entries_of_array(const struct directory *directory, const struct breach *breach,
                        struct buffer *entries, struct error *error)
{
    SCOPED(spans_free) struct spans written = {0};
    SCOPED(spans_free) struct spans leaked = {0};
    for (size_t i = 0; i < spans_size(&directory->stamps); i++) {
        struct span span = spans_data(&directory->stamps)[i];
        TRY(spans_add(&written, (struct span){span.first, span.count, 1}, error));
    }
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
