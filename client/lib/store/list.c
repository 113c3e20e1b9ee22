/* Listing a store's files. */
#include "client/lib/handle.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"

struct inquiry {
    const char *name; /* NULL for all */
    struct listing listing;
};

static void inquiry_free(struct inquiry *inquiry)
{
    listing_free(&inquiry->listing);
}

static status find(struct store *store, void *context, struct error *error)
{
    struct inquiry *inquiry = context;
    listing_free(&inquiry->listing);
    return inquiry->name ? store_find(store, inquiry->name, &inquiry->listing, error)
                         : directory_list(&store->directory, NULL, &inquiry->listing, error);
}

static status list(ismr *client, const char *store, const char *path, ismr_file_fn *callback,
                   void *context, struct error *error)
{
    static const char *const types[] = {
        [ENTRY_FILE] = "file", [ENTRY_DIRECTORY] = "directory", [ENTRY_LINK] = "link"};
    char name[MAX_FILE_NAME_BYTES + 1];
    SCOPED(inquiry_free)
    struct inquiry inquiry = {.name = path && !name_is_top(path) ? name : NULL};
    if (inquiry.name)
        TRY(name_clean(name, path, error));
    TRY(store_read(&client->home, store, STORE_READ, STORE_FILES, find, &inquiry, error));
    for (size_t i = 0; i < listing_size(&inquiry.listing); i++) {
        const struct entry *entry = &listing_entries(&inquiry.listing)[i];
        ismr_file file = {.name = entry->name,
                          .type = types[entry->type],
                          .target = entry->target,
                          .size = entry->size,
                          .mode = entry->mode,
                          .modified = entry->seconds,
                          .owner = entry->has_owner ? (int64_t)entry->owner : -1,
                          .group = entry->has_owner ? (int64_t)entry->group : -1};
        if (callback(context, &file) != 0)
            return handle_stopped(client);
    }
    return OK;
}

ismr_result ismr_list_path(ismr *client, const char *store, const char *path,
                           ismr_file_fn *callback, void *context)
{
    return handle_finish(client, list(client, store, path, callback, context, &client->error));
}

ismr_result ismr_list(ismr *client, const char *store, ismr_file_fn *callback, void *context)
{
    return ismr_list_path(client, store, NULL, callback, context);
}
