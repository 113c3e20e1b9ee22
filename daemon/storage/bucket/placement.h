/* DIR/storage: where a directory's segments are, so that no start with the wrong flags takes them
 * for lost. A directory whose segments are on its own disk has no such file. It is text:
 *
 *     ismrd storage 2
 *     STATE s3://BUCKET/PREFIX
 */
#pragma once

#include "daemon/base/options.h"
#include "daemon/storage/bucket/address.h"

#define PLACEMENT_FILE "storage"

enum placement {
    PLACED_ON_DISK,
    PLACED_IN_BUCKET,
    /* A move is under way. The place that is named has every segment, and the other may have some.
     */
    MOVING_WHOLE_ON_DISK,
    MOVING_WHOLE_IN_BUCKET,
    PLACED_FOR_WORKER,
};

/* Reads the placement, and gives ERR_INVALID with what to do if the options do not suit it. `url`
 * is the address's, or NULL without --storage. It alters nothing. */
MUST_USE status placement_check(const struct options *options, const char *url,
                                enum placement *placement, struct error *error);
/* Durable on success. */
MUST_USE status placement_save(const char *directory, enum placement placement, const char *url,
                               struct error *error);
