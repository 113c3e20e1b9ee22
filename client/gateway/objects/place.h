/* Where a key's object lies in the directory, and what must move for it to be stored there. */
#pragma once

#include "client/gateway/objects/keys.h"
#include "client/gateway/objects/object.h"
#include "client/lib/store/edit.h"

/* Fills an empty listing with the files that have this key's own name or its displaced one. The
 * first is the object. There is a second only if `ismr put` has stored the first over a tree. */
MUST_USE status key_find(struct directory *directory, const char *key, struct listing *found,
                         struct error *error);
/* Does that and describes the object, or refuses with NoSuchKey. */
MUST_USE status key_require(struct directory *directory, const char *key, struct listing *found,
                            struct object *object, struct error *error);

/* All zeros is empty. */
struct place {
    char name[NAME_BYTES]; /* that the object is to have */
    struct listing old;    /* what it replaces: those of key_find, and any link */
    struct listing parent; /* a file that must be displaced, and then what that replaces */
};

void place_free(struct place *place);
/* Alters nothing. Refuses a key that lies under a link. */
MUST_USE status place_find(struct place *place, struct directory *directory, const char *key,
                           struct error *error);
/* Stores there the one entry of `next`, whose name is the place's. */
MUST_USE status place_fill(const struct place *place, struct edit *edit, const struct listing *next,
                           struct error *error);

/* Sets `*length` to that of the longest key above `key` whose file is displaced, or to 0. */
MUST_USE status key_find_displaced_above(struct directory *directory, const char *key,
                                         size_t *length, struct error *error);

/* Adds a file with these attributes and the present time, but no content yet. */
MUST_USE status listing_add_object(struct listing *listing, const char *name,
                                   const struct object *object, uint64_t epoch,
                                   struct error *error);
/* Lengthens the listing's last file by the content of an entry of `from`. */
MUST_USE status listing_add_content(struct listing *listing, const struct listing *from,
                                    const struct entry *entry, struct error *error);
