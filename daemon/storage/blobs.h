/* Where segments are kept: named strings of bytes, each written once from start to end. Nothing
 * that uses this interface may assume that a blob is a local file.
 *
 * A name is a folder, a slash and a word. Any thread may call these, but one at a time for each
 * `struct blob`. A failure is ERR_CORRUPT if the blob is absent, too short or beyond reading, and
 * ERR_UNAVAILABLE if another try might succeed.
 *
 * A *remote* back end keeps its blobs on another machine, where other processes may read them and
 * add to them, and has a bounded cache of *copies*. No name is used twice there. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/buffer.h"

#define BLOB_NAME_BYTES 128

/* A blob that is open, for writing or else for reading. */
struct blob;

/* A whole blob in memory. Following `data` may fault, so do that under a guard. */
struct blob_map {
    const uint8_t *data;
    size_t size;
    /* NULL unless the back end is remote. A word that lasts as long as the copy, for the caller to
     * note that it has checked it. It is 0 in each new copy. */
    _Atomic uint64_t *note;
    void *holder; /* the back end's own */
};

/* `word` is the name without its folder. `stored` is the space that the blob takes, which is less
 * than `size` where zeros take none. */
typedef status blob_visitor(void *context, const char *word, uint64_t size, uint64_t stored,
                            struct error *error);

struct blobs {
    /* Makes an empty blob, in place of any other of that name. A crash before `finish` may leave
     * anything under the name. */
    status (*create)(const struct blobs *blobs, const char *name, struct blob **blob,
                     struct error *error);
    /* Readers can see the bytes at once, though they may only be in memory. After a failure, the
     * same bytes may be appended again. */
    status (*append)(struct blob *blob, const uint8_t *data, size_t size, struct error *error);
    /* Writes out all but a little of the first `size` bytes, so that `finish` has less to wait for.
     * That makes nothing durable. After a failure, the blob can only be closed. */
    status (*flush)(struct blob *blob, uint64_t size, struct error *error);
    /* Makes the blob durable, with its name. Nothing may be appended afterwards. */
    status (*finish)(struct blob *blob, struct error *error);

    status (*open)(const struct blobs *blobs, const char *name, struct blob **blob,
                   struct error *error);
    status (*read)(struct blob *blob, uint64_t offset, uint8_t *to, size_t size,
                   struct error *error);
    /* Advises that these bytes are about to be read. A remote back end starts to fetch the whole
     * blob, if its cache has room beside what is in use. */
    void (*prefetch)(struct blob *blob, uint64_t offset, uint64_t size);
    /* The map outlasts the blob, even if that is removed. In a remote back end it holds a whole
     * copy in the cache, so it should be brief; mapping that copy again makes no system call. */
    status (*map)(struct blob *blob, struct blob_map *map, struct error *error);
    void (*unmap)(struct blob_map *map);
    /* For any open blob. Accepts NULL. */
    void (*close)(struct blob *blob);

    /* Succeeds if the blob is absent. Until `sync_removals` it may be back after a crash, and a
     * remote back end may still read and list it. A worker's back end only drops its copy. */
    status (*remove)(const struct blobs *blobs, const char *name, struct error *error);
    status (*sync_removals)(const struct blobs *blobs, const char *folder, struct error *error);
    /* Calls `visit` for each blob of the folder, until a call fails. It may remove that blob. */
    status (*list)(const struct blobs *blobs, const char *folder, blob_visitor *visit,
                   void *context, struct error *error);

    /* These three are NULL unless the back end is remote. The first drops a finished blob's copy,
     * if there is one, and says whether there was; the next use fetches it anew. The second appends
     * the name of each such copy to `names`, in BLOB_NAME_BYTES each. */
    bool (*forget)(const struct blobs *blobs, const char *name);
    status (*list_copies)(const struct blobs *blobs, struct buffer *names, struct error *error);
    /* Advises that the next reads are of these bytes, so that one request can fetch them. If the
     * blob is being read through, this once gives the number of the blobs after it to prefetch. */
    unsigned (*expect)(struct blob *blob, uint64_t offset, uint64_t size);

    uint64_t cache_bytes; /* the bound on the copies; 0 unless the back end is remote */
    const char *place;    /* where the back end keeps its folders */
    void *state;          /* the back end's own */
};

static inline bool blobs_are_remote(const struct blobs *blobs)
{
    return blobs->cache_bytes > 0;
}
