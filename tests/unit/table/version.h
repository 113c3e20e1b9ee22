/* One version of a small table, published into memory for three daemons that do not exist. */
#pragma once

#include "client/lib/table/publisher/draft.h"

enum {
    KEYS = 300
};

struct version {
    struct record record;
    struct draft draft;
    struct buffer slots;
};

/* Fills a version that is all zeros. The table has two columns, and the keys "key0" and on. */
void version_build(struct version *version, uint32_t scheme, bool symmetric);
void version_free(struct version *version);

/* Opens a label under the version's signing key, as that of the table whose id starts with `id`. */
status version_reopen(const struct version *version, const struct buffer *label, uint8_t id);
/* Signs other fields with the version's key, and opens the result as a reader would. */
status version_sign_and_open(const struct version *version, const Ismr__Manifest *fields);
