/* The columns' names: finding the key among them, making them distinct, and listing them. */
#pragma once

#include "client/lib/table/input/sink.h"
#include "common/base/buffer.h"

/* The name given with --key. All zeros may be freed. */
struct key_name {
    const char *given;
    size_t position; /* N, if it is a number N or column_N; otherwise 0 */
    struct buffer folded, scratch;
};

MUST_USE status key_name_set(struct key_name *key, const char *given, struct error *error);
/* Sets `matches` to how many of `names` name the key, and `column` to the first. If some are
 * spelled exactly as given, only those count. */
MUST_USE status key_name_find(struct key_name *key, const ismr_text *names, size_t count,
                              size_t *matches, size_t *column, struct error *error);
void key_name_free(struct key_name *key);

/* Gives the sink distinct names made of these, trimmed. An empty one becomes column_N, and repeats
 * get _2, _3 and so on. `names` may be NULL, if all are empty. */
MUST_USE status header_send(const struct input_sink *sink, const ismr_text *names, size_t count,
                            size_t key_column, struct error *error);

#define LISTING_BYTES 500

/* The names as a list for a message: shortened to fit, and without control characters. */
void header_list(const ismr_text *names, size_t count, char listing[LISTING_BYTES]);
