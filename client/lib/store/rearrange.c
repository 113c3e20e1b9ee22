/* Removing and renaming a store's files. */
#include "client/lib/handle.h"
#include "client/lib/store/edit.h"
#include "client/lib/store/fingerprints.h"
#include "common/base/scope.h"

static const struct listing nothing;

static status remove_tree(ismr *client, const char *store_name, const char *typed,
                          struct error *error)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    SCOPED(listing_free) struct listing stored = {0};
    SCOPED(leftovers_free) struct leftovers leftovers = {0};
    TRY(name_clean(name, typed, error));
    TRY(store_open(&store, &client->home, store_name, STORE_FILES, error));
    TRY(directory_find_leftovers(&store.directory, name, &leftovers, error));
    TRY(leftovers_size(&leftovers) > 0 ? directory_list(&store.directory, name, &stored, error)
                                       : store_find(&store, name, &stored, error));

    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin_removal(&edit, &store, error));
    TRY(edit_replace(&edit, &stored, &nothing, error));
    TRY(edit_clear_leftovers(&edit, leftovers_data(&leftovers), leftovers_size(&leftovers), error));
    TRY(edit_commit(&edit, error));
    fingerprints_forget(&memory, name);
    return OK;
}

static status choose_destination(struct store *store, const char *from, const char *typed,
                                 char to[MAX_FILE_NAME_BYTES + 1], struct error *error)
{
    bool inside = name_is_top(typed) || name_is_folder(typed);
    if (!inside) {
        TRY(name_clean(to, typed, error));
        TRY(directory_is_tree(&store->directory, to, &inside, error));
    }
    if (inside)
        TRY(name_join(to, typed, from, error));
    if (name_is_within(to, from))
        return FAIL(error, ERR_INVALID,
                    strcmp(to, from) == 0 ? "'%s' has that name already"
                                          : "cannot move '%s' into itself",
                    from);
    return store_check_parents(store, to, error);
}

static bool is_single(const struct listing *listing, const char *name)
{
    const struct entry *first = listing_entries(listing);
    return first->type != ENTRY_DIRECTORY && strcmp(first->name, name) == 0;
}

static status rename_entries(const struct listing *stored, const char *from, const char *to,
                             struct listing *renamed, struct error *error)
{
    char name[PATH_MAX];
    for (size_t i = 0; i < listing_size(stored); i++) {
        const struct entry *entry = &listing_entries(stored)[i];
        TRY(path_format(name, error, "%s%s", to, entry->name + strlen(from)));
        TRY(listing_copy(renamed, stored, entry, name, error));
    }
    return OK;
}

static status move(ismr *client, const char *store_name, const char *typed_from,
                   const char *typed_to, struct error *error)
{
    char from[MAX_FILE_NAME_BYTES + 1], to[MAX_FILE_NAME_BYTES + 1];
    SCOPED(memory_close) struct memory memory = {0};
    SCOPED(store_close) struct store store = {.memory = &memory};
    SCOPED(listing_free) struct listing stored = {0};
    SCOPED(listing_free) struct listing replaced = {0};
    SCOPED(listing_free) struct listing renamed = {0};
    TRY(name_clean(from, typed_from, error));
    TRY(store_open(&store, &client->home, store_name, STORE_FILES, error));
    TRY(store_find(&store, from, &stored, error));
    TRY(choose_destination(&store, from, typed_to, to, error));
    TRY(directory_list(&store.directory, to, &replaced, error));
    if (listing_size(&replaced) > 0 && !(is_single(&stored, from) && is_single(&replaced, to)))
        return FAIL(error, ERR_INVALID,
                    "'%s' exists already, and only a file may replace a file; remove it first", to);
    TRY(rename_entries(&stored, from, to, &renamed, error));

    SCOPED(edit_end) struct edit edit = {0};
    TRY(edit_begin(&edit, &store, renamed.entries.size, error));
    TRY(edit_replace(&edit, &stored, &nothing, error));
    TRY(edit_replace(&edit, &replaced, &renamed, error));
    TRY(edit_commit(&edit, error));
    fingerprints_forget(&memory, from);
    return OK;
}

ismr_result ismr_remove(ismr *client, const char *store, const char *name)
{
    return handle_finish(client, remove_tree(client, store, name, &client->error));
}

ismr_result ismr_move(ismr *client, const char *store, const char *from, const char *to)
{
    return handle_finish(client, move(client, store, from, to, &client->error));
}
