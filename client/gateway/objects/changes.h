/* Storing, relabelling and removing objects. Success means that the daemons have it on disk. */
#pragma once

#include "client/gateway/objects/conditions.h"
#include "client/gateway/objects/inflow.h"

/* Makes all that `inflow` has had the content of `key`, and sets the object's `modified`. */
MUST_USE status object_store(struct inflow *inflow, const char *key, struct object *object,
                             const struct conditions *conditions, struct error *error);
/* Gives `key` the attributes of `object`, if it still has that one's content, and sets `modified`.
 */
MUST_USE status object_relabel(struct bucket *bucket, const char *key, struct object *object,
                               const struct conditions *conditions, struct error *error);

/* It starts as zeros but for `key` and `conditions`. */
struct removal {
    struct job job;
    const char *key;
    struct conditions conditions;
    struct error error;     /* one whose status is not OK at the start is left alone */
    size_t displaced_above; /* as key_find_displaced_above gives it */
};

/* Removes objects, in as few changes as it can, and leaves each result in its `error`. To remove
 * one that is not there is a success. */
void objects_remove(struct bucket *bucket, struct removal *removals, size_t count);
