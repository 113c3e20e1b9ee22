/* The header's names: finding the key among them, making them distinct, and listing them. */
#pragma once

#include "client/lib/table/input/fields.h"

/* The name given with --key. All zeros may be freed. */
struct key_name {
    const char *given;
    struct buffer folded, scratch;
};

MUST_USE status key_name_set(struct key_name *key, const char *given, struct error *error);
/* Sets `matches` to how many values name the key, and `column` to the first. If some are spelled
 * exactly as given, only those count. */
MUST_USE status key_name_find(struct key_name *key, const struct fields *fields, size_t *matches,
                              size_t *column, struct error *error);
void key_name_free(struct key_name *key);

/* All zeros may be freed. */
struct header {
    ismr_text *names;
    size_t count;
};

/* Makes distinct names of the first `count` values, trimmed. An empty one becomes column_N, and
 * repeats get _2, _3 and so on. */
MUST_USE status header_make(struct header *header, const struct fields *fields, size_t count,
                            struct error *error);
void header_free(struct header *header);

#define LISTING_BYTES 600

/* The values as a list for a message: shortened to fit, and without control characters. */
void header_list(const struct fields *fields, char listing[LISTING_BYTES]);
