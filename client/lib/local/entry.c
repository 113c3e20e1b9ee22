#include "client/lib/local/entry.h"

#include <stdlib.h>

#include "common/base/bytes.h"
#include "common/base/file.h"

void listing_drop_last(struct listing *listing)
{
    free(listing_last(listing)->name);
    free(listing_last(listing)->target);
    free(listing_last(listing)->attributes);
    listing->entries.size -= sizeof(struct entry);
}

void listing_free(struct listing *listing)
{
    while (listing_size(listing) > 0)
        listing_drop_last(listing);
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
    copy.attributes = entry->attributes ? malloc(entry->attribute_bytes) : NULL;
    if (!copy.name || (entry->target && !copy.target) || (entry->attributes && !copy.attributes)) {
        free(copy.name);
        free(copy.target);
        free(copy.attributes);
        return FAIL_MEMORY(error);
    }
    if (copy.attributes)
        memcpy(copy.attributes, entry->attributes, entry->attribute_bytes);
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

status listing_copy(struct listing *listing, const struct listing *from, const struct entry *entry,
                    char *name, struct error *error)
{
    struct entry renamed = *entry;
    renamed.name = name;
    TRY(listing_add(listing, &renamed, error));
    for (size_t i = 0; i < entry->run_count; i++)
        TRY(listing_add_run(listing, listing_last(listing), entry_runs(from, entry)[i], error));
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

bool entries_equal(const struct listing *first, const struct entry *a, const struct listing *second,
                   const struct entry *b)
{
    return a->type == b->type && a->mode == b->mode && a->seconds == b->seconds &&
           a->nanoseconds == b->nanoseconds && a->has_owner == b->has_owner &&
           a->owner == b->owner && a->group == b->group && a->hard_link == b->hard_link &&
           a->epoch == b->epoch && a->stamp == b->stamp && a->run_count == b->run_count &&
           a->attribute_bytes == b->attribute_bytes &&
           (!a->attributes || memcmp(a->attributes, b->attributes, a->attribute_bytes) == 0) &&
           (a->type != ENTRY_LINK || strcmp(a->target, b->target) == 0) &&
           memcmp(entry_runs(first, a), entry_runs(second, b), a->run_count * sizeof(struct run)) ==
               0;
}

bool pairing_next(struct pairing *pair, const struct listing *left, const struct listing *right)
{
    const struct entry *a =
        pair->next_left < listing_size(left) ? &listing_entries(left)[pair->next_left] : NULL;
    const struct entry *b =
        pair->next_right < listing_size(right) ? &listing_entries(right)[pair->next_right] : NULL;
    int order = a && b ? name_compare(a->name, b->name) : 0;
    pair->left = order <= 0 ? a : NULL;
    pair->right = order >= 0 ? b : NULL;
    pair->next_left += pair->left != NULL;
    pair->next_right += pair->right != NULL;
    return a || b;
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

bool name_is_folder(const char *typed)
{
    return *typed && typed[strlen(typed) - 1] == '/';
}

bool name_is_top(const char *typed)
{
    return *typed && !typed[strspn(typed, "./")] && !strstr(typed, "..");
}

status name_join(char name[MAX_FILE_NAME_BYTES + 1], const char *typed, const char *other,
                 struct error *error)
{
    char joined[PATH_MAX];
    const char *slash = strrchr(other, '/');
    TRY(path_format(joined, error, "%s/%s", typed, slash ? slash + 1 : other));
    return name_clean(name, joined, error);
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
