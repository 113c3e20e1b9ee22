/* A memory's storage: its volumes, and the small files beside them. */
#pragma once

#include "daemon/storage/staging.h"

struct storage {
    struct folder folder;
    struct volume *current;     /* NULL until the first commit, or if it would not load */
    struct volume *replacement; /* NULL unless one is under way */
    struct staging staging;     /* of the change that is open, on either volume */
    bool has_served;            /* it has had a committed volume, sound or not */
};

/* Removes the hint, which may have been half written. */
MUST_USE status storage_remove_hint(const struct storage *storage, struct error *error);
/* Removes the access file durably. */
MUST_USE status storage_erase_access(const struct storage *storage, struct error *error);
