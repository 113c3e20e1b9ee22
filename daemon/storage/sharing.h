/* What storage offers when its segments are in a bucket: descriptions of runs that any process can
 * load from there, and ways for such a process to hand back what it has made of them. Other folders
 * may include this, as they do storage.h. */
#pragma once

#include "daemon/base/thread_share.h"
#include "daemon/storage/storage.h"
#include "proto/workers.pb-c.h"

/* Portions. These are for a daemon and a worker alike, on any thread. */

/* Fails with ERR_INVALID unless the functions below can take the message, which may be NULL. */
MUST_USE status portions_check(const Ismr__Portions *portions, struct error *error);
size_t portions_run_bytes(const Ismr__Portions *portions);
uint64_t portion_runs(const Ismr__Portion *portion);

struct loaded_run {
    uint64_t number, rank;
    const uint8_t *data; /* only the body of a loaded_visit may follow it */
};

/* Goes through some portions, a batch at a time. The caller sets the first three members. */
struct loader {
    struct disk *disk;
    const Ismr__Portions *portions;
    bool passing; /* the cache is to keep no segment that it did not have before */

    struct loaded_run *runs; /* of the present batch, by rank */
    size_t count;

    size_t first, end; /* the portions of that batch */
    struct buffer maps;
};

/* Lets go of the present batch, and maps the next, which takes a bounded part of the cache. `count`
 * is 0 after the last. Each copy is held against its checksum when it has come from the bucket.
 * After ERR_CORRUPT, `error->detail` says which of the portions is damaged. */
MUST_USE status loader_next(struct loader *loader, struct error *error);
/* As view_visit. If a copy proves unreadable, it is fetched anew the next time. */
MUST_USE status loaded_visit(const struct loader *loader,
                             status (*body)(void *context, struct error *error), void *context,
                             struct error *error);
void loader_close(struct loader *loader);

/* The first drops the cached copies of these portions' segments, and the second those of every
 * other segment of their volume. */
void copies_forget(struct disk *disk, const Ismr__Portions *portions);
void copies_forget_others(struct disk *disk, const Ismr__Portions *portions);
/* Drops the copies of segments that have left the bucket. */
MUST_USE status copies_prune(struct disk *disk, struct error *error);

/* The daemon's side of a view. */

/* Every run of the view, or NULL if its segments are local and mapped. The bucket keeps those
 * segments while the view is open, unless the memory is rotated, replaced or destroyed. */
const Ismr__Portions *view_portions(const struct view *view);
/* Passes on the result of loading some of a view's portions. ERR_CORRUPT becomes ERR_NOT_FOUND if
 * the view is out of date, and is otherwise recorded as damage. */
MUST_USE status view_explain(const struct view *view, const Ismr__Portions *some, status result,
                             struct error *error);

/* Parcels. A result that is too bulky for the broker comes back as a segment that no index names.
 */

#define PARCEL_HASH_BYTES 32

/* A number that no other segment of the view's volume has, or will have. */
uint64_t parcel_number(const struct view *view);
/* Calls `body` on the parcel, as view_visit would. ERR_CORRUPT, with no call, unless it can be
 * fetched and has that size and hash. */
MUST_USE status parcel_read(struct disk *disk, const Ismr__Portions *portions, uint64_t number,
                            size_t size, const uint8_t hash[PARCEL_HASH_BYTES],
                            status (*body)(void *context, const uint8_t *data), void *context,
                            struct error *error);
/* It does not wait for the bucket. It also suits any other segment that no index will name. */
void parcel_remove(struct disk *disk, const Ismr__Portions *portions, uint64_t number);

/* A parcel or a segment that a worker is writing. It starts as NULL, and is closed even after a
 * failure. Nothing reaches the bucket before it is finished, and no copy stays in the cache. */
struct outlet;

MUST_USE status outlet_open(struct outlet **outlet, struct disk *disk,
                            const Ismr__Portions *portions, uint64_t number, struct error *error);
MUST_USE status outlet_append(struct outlet *outlet, const uint8_t *data, size_t size,
                              struct error *error);
MUST_USE status outlet_finish(struct outlet *outlet, struct error *error);
void outlet_close(struct outlet **outlet);

/* Sweeps on workers. */

/* Opens a rewrite of segments that await their update, for a worker to carry out. `*rewrite` stays
 * NULL if none is free. It is the caller's to accept or abandon, and `*portions` lasts as long.
 * `*output` receives the number of the segment to write. */
MUST_USE status rewrite_lend(struct rewrite **rewrite, struct contents *contents,
                             const Ismr__Portions **portions, uint64_t *output,
                             struct error *error);
/* Has the rotation's progress count that many of the rewrite's runs. */
void rewrite_note_progress(struct rewrite *rewrite, uint64_t runs);
/* Whether a worker's report has a description of each of the rewrite's runs. */
bool rewrite_fits(const struct rewrite *rewrite, const Ismr__Report *report);
/* Commits the rewrite by a report that fits it, and closes it even if that fails. */
MUST_USE status rewrite_accept(struct rewrite **rewrite, const Ismr__Report *report,
                               struct error *error);
/* Closes a rewrite in which a worker has found damage. Only rewrite_step takes its segments again.
 */
void rewrite_take_back(struct rewrite **rewrite);
bool contents_have_taken_back(struct contents *contents);
/* Appends the rotation's token to `sealed`, as the converter's `seal` does. */
MUST_USE status contents_seal_token(struct contents *contents, const uint8_t key[KEY_BYTES],
                                    struct buffer *sealed, struct error *error);

/* A worker's side of that. The caller sets the members down to `stop`. */
struct sweeper {
    struct disk *disk;
    struct converter *converter;
    struct thread_share *share; /* of the `threads` threads that all sweepers have together */
    unsigned threads;
    const atomic_bool *stop;

    _Atomic uint64_t runs; /* that are updated; for any thread */
    uint64_t failed_slots;
};

/* Updates the runs into the segment `output`, and appends their descriptions to `result`.
 * ERR_CORRUPT, with nothing written, if a segment is damaged. */
MUST_USE status sweeper_run(struct sweeper *sweeper, const Ismr__Portions *portions,
                            uint64_t output, struct buffer *result, struct error *error);
