/* The object that x-amz-copy-source names. No two files of a store share bytes, so a copy passes
 * through the gateway. */
#pragma once

#include "client/gateway/operations/exchange.h"

/* All zeros is empty. */
struct copy_source {
    char *text; /* backs the key */
    struct bucket *bucket;
    const char *key;
    struct conditions conditions;
    bool has_range;
    struct byte_range range; /* that is copied, once it is open */
    struct outflow *content;
};

/* Reads the request's headers. `source` is freed even after a failure. */
MUST_USE status copy_source_parse(struct copy_source *source, const struct exchange *exchange,
                                  struct error *error);
/* Fills an empty `object`, if that meets the conditions. */
MUST_USE status copy_source_describe(struct copy_source *source, struct object *object,
                                     struct error *error);
/* Opens `content`, if the object meets the conditions. */
MUST_USE status copy_source_open(struct copy_source *source, struct error *error);
/* Passes the content to a new inflow of the exchange, whose object gets its MD5 and checksum. */
MUST_USE status copy_source_pour(struct copy_source *source, struct exchange *exchange,
                                 enum algorithm algorithm, struct error *error);
void copy_source_free(struct copy_source *source);

/* Answers with what has been made of the exchange's object. */
void reply_copied(struct exchange *exchange, const char *root);
