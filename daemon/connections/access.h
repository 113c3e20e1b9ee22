/* Who may do what: the operator's list of clients, and each request's check against a memory's
 * keys. */
#pragma once

#include "daemon/base/options.h"
#include "daemon/memory/memory.h"

enum access_class {
    ACCESS_READER,   /* the owner, or anyone if the memory is a table */
    ACCESS_OWNER,    /* the owner or the holder of the recovery key */
    ACCESS_CERTIFIED /* anyone who is not anonymous */
};

/* The listed clients, who may own data. All zeros is an empty list. */
struct roster {
    struct buffer keys;
};

/* Reads --allow and DIR/authorized_keys. A line that is no key is logged and skipped. After a
 * failure the roster is as it was. */
MUST_USE status roster_load(struct roster *roster, const struct options *options,
                            struct error *error);
bool roster_has(const struct roster *roster, const uint8_t key[KEY_BYTES]);

/* Whether the caller holds the recovery key, or is the owner while it or its sponsor is listed. */
bool access_is_owner(const struct roster *roster, const struct facts *facts,
                     const struct caller *caller);
/* Sets `request->by_owner`, and refuses the request unless its caller is in the class. */
MUST_USE status access_check(const struct roster *roster, enum access_class class,
                             struct request *request);
