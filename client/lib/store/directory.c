#include "client/lib/store/directory.h"

#include <stdlib.h>

#include "common/base/bytes.h"

void directory_free(struct directory *directory)
{
    directory_remove(directory, (struct range){0, directory_size(directory)});
    buffer_free(&directory->entries);
    buffer_free(&directory->extents);
    buffer_free(&directory->array);
    spans_free(&directory->stamps);
}

static int rank(char c)
{
    return c == '\0' ? 0 : c == '/' ? 1 : (unsigned char)c + 1;
}

int name_compare(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return rank(*a) - rank(*b);
}

bool name_is_within(const char *name, const char *root)
{
    size_t length = strlen(root);
    return strncmp(name, root, length) == 0 && (name[length] == '\0' || name[length] == '/');
}

bool name_is_valid(const char *name)
{
    for (;; name++) {
        size_t length = strcspn(name, "/");
        if (length <= 2 && strncmp(name, "..", length) == 0)
            return false;
        name += length;
        if (!*name)
            return true;
    }
}

status name_clean(char name[MAX_FILE_NAME_BYTES + 1], const char *typed, struct error *error)
{
    size_t used = 0;
    if (strlen(typed) > MAX_FILE_NAME_BYTES)
        return FAIL(error, ERR_INVALID, "a name in a store has at most %d bytes",
                    MAX_FILE_NAME_BYTES);
    for (const char *part = typed; *part; part += strspn(part, "/")) {
        size_t length = strcspn(part, "/");
        if (length > 1 || (length == 1 && *part != '.')) {
            if (used > 0)
                name[used++] = '/';
            memcpy(name + used, part, length);
            used += length;
        }
        part += length;
    }
    name[used] = '\0';
    if (!name_is_valid(name))
        return FAIL(error, ERR_INVALID,
                    "'%s' cannot name a file in a store: it must not be empty or contain '..'",
                    typed);
    return OK;
}

status directory_add(struct directory *directory, const struct entry *entry, struct error *error)
{
    struct entry copy = *entry;
    copy.size = copy.first_extent = copy.extent_count = 0;
    TRY(buffer_reserve(&directory->entries, sizeof copy, error));
    TRY(buffer_reserve(&directory->extents, 0, error));
    copy.name = strdup(entry->name);
    copy.target = entry->target ? strdup(entry->target) : NULL;
    if (!copy.name || (entry->target && !copy.target)) {
        free(copy.name);
        free(copy.target);
        return FAIL_MEMORY(error);
    }
    directory_entries(directory)[directory_size(directory)] = copy;
    directory->entries.size += sizeof copy;
    return OK;
}

status directory_add_extent(struct directory *directory, struct entry *entry,
                            const struct extent *extent, struct error *error)
{
    if (entry->extent_count == 0)
        entry->first_extent = directory->extents.size / sizeof *extent;
    TRY(buffer_append(&directory->extents, extent, sizeof *extent, error));
    entry->extent_count++;
    entry->size += extent->length;
    return OK;
}

status directory_extend(struct directory *directory, struct entry *entry, uint64_t position,
                        uint64_t length, struct error *error)
{
    uint64_t group_bytes = group_slots(directory->capacity) * directory->capacity;
    for (uint64_t end = position + length; position < end; position += length) {
        length = min64(end - position, group_bytes - position % group_bytes);
        struct extent *last =
            entry->extent_count > 0
                ? (struct extent *)(directory->extents.data + directory->extents.size) - 1
                : NULL;
        if (last && last->position + last->length == position && position % group_bytes != 0) {
            last->length += length;
            entry->size += length;
        } else {
            struct extent extent = {.position = position, .length = length};
            TRY(directory_add_extent(directory, entry, &extent, error));
        }
    }
    return OK;
}

status directory_set_slot(struct directory *directory, const struct extent *extent,
                          struct error *error)
{
    TRY(buffer_reserve(&directory->array, sizeof *extent, error));
    struct extent *array = directory_array(directory);
    size_t count = directory_array_size(directory), place = count;
    while (place > 0 && array[place - 1].position >= extent->position)
        place--;
    if (place == count || array[place].position != extent->position) {
        memmove(array + place + 1, array + place, (count - place) * sizeof *array);
        directory->array.size += sizeof *array;
    }
    array[place] = *extent;
    return OK;
}

status directory_fill_array(struct directory *directory, struct error *error)
{
    if (directory_array_size(directory) > 0)
        return OK;
    for (size_t i = 0; i < spans_size(&directory->stamps); i++) {
        struct span span = spans_data(&directory->stamps)[i];
        for (uint64_t slot = span.first; slot < span.first + span.count; slot++) {
            struct extent extent = {.position = slot * directory->capacity,
                                    .length = directory->capacity};
            TRY(directory_set_slot(directory, &extent, error));
        }
    }
    return OK;
}

struct extent *directory_next_extent(const struct directory *directory,
                                     struct extent_cursor *cursor)
{
    for (; cursor->entry < directory_size(directory); cursor->entry++, cursor->extent = 0) {
        const struct entry *entry = &directory_entries(directory)[cursor->entry];
        if (cursor->extent < entry->extent_count)
            return (struct extent *)directory->extents.data + entry->first_extent +
                   cursor->extent++;
    }
    return cursor->extent < directory_array_size(directory)
               ? &directory_array(directory)[cursor->extent++]
               : NULL;
}

bool directory_has_pin(const struct directory *directory, enum pin pin)
{
    struct extent_cursor cursor = {0};
    for (const struct extent *extent; (extent = directory_next_extent(directory, &cursor));)
        if (extent->pin == pin)
            return true;
    return false;
}

void directory_take_pins(struct directory *directory, const struct expectation *expectation)
{
    struct extent_cursor cursor = {0};
    for (struct extent *extent; (extent = directory_next_extent(directory, &cursor));) {
        const struct extent *found = expectation_find(expectation, extent->position);
        if (found)
            *extent = *found;
    }
}

static int by_name(const void *a, const void *b)
{
    return name_compare(((const struct entry *)a)->name, ((const struct entry *)b)->name);
}

void directory_sort(struct directory *directory)
{
    if (directory_size(directory) > 1)
        qsort(directory_entries(directory), directory_size(directory), sizeof(struct entry),
              by_name);
}

static void reverse(struct entry *first, struct entry *end)
{
    for (; first + 1 < end; first++) {
        struct entry held = *first;
        *first = *--end;
        *end = held;
    }
}

void directory_place(struct directory *directory, size_t place, size_t count)
{
    struct entry *first = directory_entries(directory) + place;
    struct entry *end = directory_entries(directory) + directory_size(directory);
    reverse(first, end - count);
    reverse(end - count, end);
    reverse(first, end);
}

struct range directory_find(const struct directory *directory, const char *name)
{
    const struct entry *entries = directory_entries(directory);
    size_t low = 0, high = directory_size(directory);
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (name_compare(entries[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    while (high < directory_size(directory) && name_is_within(entries[high].name, name))
        high++;
    return (struct range){low, high};
}

void directory_remove(struct directory *directory, struct range range)
{
    struct entry *entries = directory_entries(directory);
    if (range.first == range.end)
        return;
    for (size_t i = range.first; i < range.end; i++) {
        free(entries[i].name);
        free(entries[i].target);
    }
    memmove(entries + range.first, entries + range.end,
            (directory_size(directory) - range.end) * sizeof *entries);
    directory->entries.size -= (range.end - range.first) * sizeof *entries;
}

status directory_slots(const struct directory *directory, struct range range, struct spans *slots,
                       struct error *error)
{
    uint64_t last = UINT64_MAX;
    for (size_t i = range.first; i < range.end; i++) {
        const struct entry *entry = &directory_entries(directory)[i];
        for (size_t j = 0; j < entry->extent_count; j++) {
            const struct extent *extent = &entry_extents(directory, entry)[j];
            uint64_t first = extent_first_slot(extent, directory->capacity);
            uint64_t end = extent_end_slot(extent, directory->capacity);
            /* An extent mostly starts in the slot where the one before it ended. Leaving that slot
             * out keeps the list in order and short, which spares sorting a long one. */
            first += first == last;
            last = end - 1;
            TRY(spans_add(slots, (struct span){first, end - first, 1}, error));
        }
    }
    spans_tidy(slots);
    return OK;
}
