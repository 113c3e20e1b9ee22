#include "client/lib/local/entry.h"

#include <stdlib.h>

#include "common/base/bytes.h"

void listing_free(struct listing *listing)
{
    for (size_t i = 0; i < listing_size(listing); i++) {
        free(listing_entries(listing)[i].name);
        free(listing_entries(listing)[i].target);
    }
    buffer_free(&listing->entries);
    buffer_free(&listing->runs);
}

status listing_add(struct listing *listing, const struct entry *entry, struct error *error)
{
    struct entry copy = *entry;
    copy.first_run = copy.run_count = 0;
    TRY(buffer_reserve(&listing->entries, sizeof copy, error));
    TRY(buffer_reserve(&listing->runs, 0, error));
    copy.name = strdup(entry->name);
    copy.target = entry->target ? strdup(entry->target) : NULL;
    if (!copy.name || (entry->target && !copy.target)) {
        free(copy.name);
        free(copy.target);
        return FAIL_MEMORY(error);
    }
    listing_entries(listing)[listing_size(listing)] = copy;
    listing->entries.size += sizeof copy;
    return OK;
}

status listing_add_run(struct listing *listing, struct entry *entry, struct run run,
                       struct error *error)
{
    size_t count = listing->runs.size / sizeof run;
    if (entry->run_count == 0) {
        entry->first_run = count;
    } else {
        struct run *last = (struct run *)listing->runs.data + count - 1;
        if (run.position == (last->position == HOLE ? HOLE : last->position + last->length)) {
            last->length += run.length;
            return OK;
        }
    }
    TRY(buffer_append(&listing->runs, &run, sizeof run, error));
    entry->run_count++;
    return OK;
}

static int by_name(const void *a, const void *b)
{
    return name_compare(((const struct entry *)a)->name, ((const struct entry *)b)->name);
}

void listing_sort(struct listing *listing)
{
    if (listing_size(listing) > 1)
        qsort(listing_entries(listing), listing_size(listing), sizeof(struct entry), by_name);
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
