/* Making a volume, and opening one as a stop or any crash left it. */
#pragma once

#include "daemon/storage/volume.h"

/* Both set `*volume`, which starts as NULL. Close it even after a failure. */

/* Durably makes a volume with no runs. Its meta record is `meta`, with a fresh key for checksums.
 */
MUST_USE status volume_create(struct volume **volume, const struct folder *folder, uint64_t number,
                              const Ismr__Meta *meta, struct error *error);
/* ERR_NOT_FOUND if it has no index, ERR_CORRUPT if that is damaged, and ERR_INVALID if its format
 * is newer. The volume may still have garbage, and staged runs that were never prepared. */
MUST_USE status volume_open(struct volume **volume, const struct folder *folder, uint64_t number,
                            struct error *error);
