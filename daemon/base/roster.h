/* The operator's lists of keys: the clients that may own data, and the daemon's workers. */
#pragma once

#include "daemon/base/options.h"

/* All zeros is an empty list. */
struct roster {
    struct buffer keys;
};

/* The first reads --allow and DIR/authorized_keys, and the second DIR/authorized_workers. A line
 * that is no key is logged and skipped. After a failure the roster is as it was. */
MUST_USE status roster_load(struct roster *roster, const struct options *options,
                            struct error *error);
MUST_USE status roster_load_workers(struct roster *roster, const struct options *options,
                                    struct error *error);
bool roster_has(const struct roster *roster, const uint8_t key[KEY_BYTES]);
void roster_free(struct roster *roster);
