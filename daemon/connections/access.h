/* Who may do what: each request's check against the listed clients, and a memory's keys. */
#pragma once

#include "daemon/base/roster.h"
#include "daemon/memory/memory.h"

enum access_class {
    ACCESS_READER,   /* the owner, or anyone if the memory is a table */
    ACCESS_OWNER,    /* the owner or the holder of the recovery key */
    ACCESS_CERTIFIED /* anyone who is not anonymous */
};

/* Whether the caller holds the recovery key, or is the owner while it or its sponsor is listed. */
bool access_is_owner(const struct roster *roster, const struct facts *facts,
                     const struct caller *caller);
/* Sets `request->by_owner`, and refuses the request unless its caller is in the class. */
MUST_USE status access_check(const struct roster *roster, enum access_class class,
                             struct request *request);
