/* Multipart uploads. An upload and each of its parts is a hidden entry (see store/hidden.h), so
 * they outlast the gateway and rotate with the store. Completing one moves no data. */
#pragma once

#include "client/gateway/objects/conditions.h"
#include "client/gateway/objects/inflow.h"

#define MAX_UPLOADS 4096 /* that are unfinished in one store */

/* Names an upload. Every function that takes one refuses it unless it is that key's. */
struct upload_name {
    const char *key, *id;
};

/* Begins an upload for an object with these headers and this kind of checksum, and sets the
 * object's `upload`. */
MUST_USE status upload_create(struct bucket *bucket, const char *key, struct object *object,
                              struct error *error);
/* Stores a part with the MD5 and the checksum of `part`, and sets its `modified`. */
MUST_USE status upload_store_part(struct inflow *inflow, struct upload_name name, uint32_t number,
                                  struct object *part, struct error *error);
MUST_USE status upload_abort(struct bucket *bucket, struct upload_name name, struct error *error);

struct completion {
    struct upload_name name;
    const struct buffer *parts; /* of struct chosen_part */
    struct conditions conditions;
    /* What the client says that the object will have, or ALGORITHM_NONE and NULL. */
    enum algorithm algorithm;
    const char *checksum, *size;
};

/* Makes an object of the chosen parts, drops the others, and fills the empty `object`. To repeat it
 * is a success for as long as that object stays. */
MUST_USE status upload_complete(struct bucket *bucket, const struct completion *completion,
                                struct object *object, struct error *error);

/* Fills an empty `upload` and, unless it is NULL, an empty listing with the parts. */
MUST_USE status upload_describe(struct bucket *bucket, struct upload_name name,
                                struct object *upload, struct listing *parts, struct error *error);
/* The number of a part in that listing. */
uint32_t part_number(const struct entry *part);
/* Fills an empty listing with the unfinished uploads, oldest first. */
MUST_USE status uploads_list(struct bucket *bucket, struct listing *uploads, struct error *error);
