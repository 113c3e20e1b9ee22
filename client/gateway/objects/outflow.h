/* An object's content on its way out of a store. It is fetched into memory a *window* at a time,
 * and the next while this one is being taken. A fetch never waits for the taker, so the daemons
 * cannot time what is done with a part of a window. */
#pragma once

#include "client/gateway/objects/bucket.h"
#include "client/gateway/objects/object.h"
#include "client/gateway/protocol/values.h"

struct outflow;

/* Says which bytes of an object are wanted, which may be none, or refuses. It is called again if
 * the object is replaced before its first window is in. */
typedef status range_chooser(void *context, const struct object *object, struct byte_range *range,
                             struct error *error);

/* Finds the object of `key`, which must outlast the outflow, and fetches the first window. Without
 * `content`, the chooser must want none. It is closed even after a failure. */
MUST_USE status outflow_open(struct outflow **opened, struct bucket *bucket, const char *key,
                             bool content, range_chooser *choose, void *context,
                             struct error *error);
struct object *outflow_object(struct outflow *outflow);
/* Gives up to `most` of the next bytes, which last until the next call, or none at the end. Fails
 * if the object has been replaced since, and so never gives a mixture. */
MUST_USE status outflow_next(struct outflow *outflow, size_t most, struct slice *bytes,
                             struct error *error);
/* Frees `*closed`, if it is not NULL. Suits SCOPED. */
void outflow_close(struct outflow **closed);

/* Fills an empty `object`, or refuses with NoSuchKey. */
MUST_USE status object_describe(struct bucket *bucket, const char *key, struct object *object,
                                struct error *error);
