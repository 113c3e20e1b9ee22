#include "client/gateway/objects/place.h"

#include <time.h>

#include <sodium.h>

#include "client/gateway/protocol/refusal.h"
#include "common/base/scope.h"

/* Adds the entry `name` to the listing if it is a file or, with `or_link`, a link. */
static status find_leaf(struct directory *directory, const char *name, bool or_link,
                        struct listing *found, struct error *error)
{
    SCOPED(listing_free) struct listing one = {0};
    TRY(directory_find(directory, name, &one, error));
    const struct entry *entry = listing_entries(&one);
    if (listing_size(&one) == 0 || entry->type == ENTRY_DIRECTORY ||
        (entry->type == ENTRY_LINK && !or_link))
        return OK;
    return listing_copy(found, &one, entry, entry->name, error);
}

status key_find(struct directory *directory, const char *key, struct listing *found,
                struct error *error)
{
    char name[NAME_BYTES], displaced[NAME_BYTES];
    TRY(key_to_name(key, name, error));
    name_displace(name, displaced);
    TRY(find_leaf(directory, name, false, found, error));
    return find_leaf(directory, displaced, false, found, error);
}

status key_require(struct directory *directory, const char *key, struct listing *found,
                   struct object *object, struct error *error)
{
    TRY(key_find(directory, key, found, error));
    if (listing_size(found) == 0)
        return REFUSE(error, NoSuchKey, "the store has no file for this key");
    return object_of_entry(object, found, listing_entries(found), error);
}

void place_free(struct place *place)
{
    listing_free(&place->old);
    listing_free(&place->parent);
}

static status require_no_tree(struct directory *directory, const char *name, struct error *error)
{
    bool tree;
    TRY(directory_is_tree(directory, name, &tree, error));
    return tree ? REFUSE(error, InvalidRequest,
                         "the store's folder '%s' is in this key's way; rename it", name)
                : OK;
}

static status find_parent(struct place *place, struct directory *directory, struct error *error)
{
    char displaced[NAME_BYTES];
    SCOPED(listing_free) struct listing path = {0};
    TRY(directory_list_path(directory, place->name, &path, error));
    const struct entry *last = listing_size(&path) > 0 ? listing_last(&path) : NULL;
    if (!last || last->type == ENTRY_DIRECTORY || strcmp(last->name, place->name) == 0)
        return OK;
    if (last->type == ENTRY_LINK)
        return REFUSE(error, InvalidRequest,
                      "'%s' is a symbolic link in the store, so no key can lie under it",
                      last->name);
    name_displace(last->name, displaced);
    TRY(require_no_tree(directory, displaced, error));
    TRY(listing_copy(&place->parent, &path, last, last->name, error));
    return find_leaf(directory, displaced, true, &place->parent, error);
}

status place_find(struct place *place, struct directory *directory, const char *key,
                  struct error *error)
{
    char displaced[NAME_BYTES];
    bool tree;
    TRY(key_to_name(key, place->name, error));
    name_displace(place->name, displaced);
    TRY(find_parent(place, directory, error));
    TRY(directory_is_tree(directory, place->name, &tree, error));
    TRY(find_leaf(directory, place->name, true, &place->old, error));
    TRY(find_leaf(directory, displaced, tree, &place->old, error));
    if (!tree)
        return OK;
    memcpy(place->name, displaced, sizeof displaced);
    return require_no_tree(directory, displaced, error);
}

status place_fill(const struct place *place, struct edit *edit, const struct listing *next,
                  struct error *error)
{
    if (listing_size(&place->parent) > 0) {
        char displaced[NAME_BYTES];
        SCOPED(listing_free) struct listing moved = {0};
        const struct entry *parent = listing_entries(&place->parent);
        name_displace(parent->name, displaced);
        TRY(listing_copy(&moved, &place->parent, parent, displaced, error));
        TRY(edit_replace(edit, &place->parent, &moved, error));
    }
    return edit_replace(edit, &place->old, next, error);
}

status key_find_displaced_above(struct directory *directory, const char *key, size_t *length,
                                struct error *error)
{
    char above[MAX_KEY_BYTES + 1], name[NAME_BYTES], displaced[NAME_BYTES];
    for (*length = strnlen(key, MAX_KEY_BYTES); --*length > 0;) {
        SCOPED(listing_free) struct listing found = {0};
        if (key[*length] != '/')
            continue;
        *(char *)mempcpy(above, key, *length) = '\0';
        TRY(key_to_name(above, name, error));
        name_displace(name, displaced);
        TRY(find_leaf(directory, displaced, false, &found, error));
        if (listing_size(&found) > 0)
            break;
    }
    return OK;
}

status listing_add_object(struct listing *listing, const char *name, const struct object *object,
                          uint64_t epoch, struct error *error)
{
    SCOPED(buffer_free) struct buffer attributes = {0};
    TRY(object_encode(object, &attributes, error));
    struct entry entry = {.name = (char *)name,
                          .type = ENTRY_FILE,
                          .mode = 0600,
                          .seconds = time(NULL),
                          .epoch = epoch,
                          .attributes = attributes.data,
                          .attribute_bytes = attributes.size};
    randombytes_buf(&entry.stamp, sizeof entry.stamp);
    return listing_add(listing, &entry, error);
}

status listing_add_content(struct listing *listing, const struct listing *from,
                           const struct entry *entry, struct error *error)
{
    struct entry *last = listing_last(listing);
    last->size += entry->size;
    last->epoch = min64(last->epoch, entry->epoch);
    for (size_t i = 0; i < entry->run_count; i++)
        TRY(listing_add_run(listing, last, entry_runs(from, entry)[i], error));
    return OK;
}
