/* What the daemon asks of a bucket. A key here is without the prefix, and has no character that XML
 * must escape. Each function has tried again what may pass, and fails with ERR_UNAVAILABLE unless
 * it says otherwise. Any thread may call them. */
#pragma once

#include "daemon/storage/blobs.h"
#include "daemon/storage/bucket/exchange.h"

#define OBJECT_KEY_BYTES (BLOB_NAME_BYTES + 16)
#define UNKNOWN_SIZE UINT64_MAX

struct download {
    /* The bytes that are still to come. `end` may be UNKNOWN_SIZE, and is cut to the object's. */
    uint64_t start, end;
    uint64_t size; /* of the object; set before the first call of `take` */
    /* Takes the bytes from `start` on. */
    status (*take)(struct download *download, const uint8_t *data, size_t size,
                   struct error *error);
    /* Unless NULL, is called about once a second or more often, even while no bytes come. */
    void (*pulse)(struct download *download);
    void *context;
};

/* A download that is cut goes on from there. ERR_CORRUPT if the server says that the object is
 * absent, or ends before `start`. */
MUST_USE status object_get(struct bucket *bucket, const char *key, struct download *download,
                           struct error *error);
/* The server checks the body against a checksum. After a failure, the object may yet appear. */
MUST_USE status object_put(struct bucket *bucket, const char *key, const struct body *body,
                           struct error *error);
/* Deletes the keys that are `folder` and then one of `count` names, each in BLOB_NAME_BYTES. Those
 * that are absent count as deleted. */
MUST_USE status objects_delete(struct bucket *bucket, const char *folder, const char *names,
                               size_t count, struct error *error);
/* Calls `visit` for each key that is `folder` and a word with no slash, until a call fails. */
MUST_USE status objects_list(struct bucket *bucket, const char *folder, blob_visitor *visit,
                             void *context, struct error *error);
/* Whether the bucket keeps what is deleted. False if the server will not say. */
bool objects_are_versioned(struct bucket *bucket);
