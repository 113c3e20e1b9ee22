/* What a request demands of an object before it reads, replaces or removes it. */
#pragma once

#include "client/gateway/objects/object.h"

/* Each is as the client sent it, or NULL. */
struct conditions {
    const char *match, *none_match;
    const char *modified_since, *unmodified_since;
    const char *size, *modified; /* that it must have, for a removal */
};

/* Refuses with PreconditionFailed, or sets `*unchanged` if the client has the object already. */
MUST_USE status conditions_check_read(const struct conditions *conditions,
                                      const struct object *object, bool *unchanged,
                                      struct error *error);
/* Checks the first file of `old`, which may have none, before it is replaced or removed. */
MUST_USE status conditions_check_write(const struct conditions *conditions,
                                       const struct listing *old, struct error *error);
