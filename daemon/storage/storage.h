/* What a daemon keeps on disk. This is the only header of storage/ that other folders include.
 *
 * Each memory has a `struct storage`. One thread at a time may call the functions that take it,
 * unless a comment says otherwise. Any number of threads may read the memory meanwhile, through
 * views. Once the slots are found damaged, which is logged, reading or writing them gives
 * ERR_CORRUPT. Beginning or aborting a change in place then succeeds, and does nothing. */
#pragma once

#include "common/base/limits.h"
#include "common/net/identity.h"
#include "daemon/base/work.h"
#include "proto/disk.pb-c.h"

/* The daemon's directory */

/* Makes whatever is missing of the directory, and locks it until `*lock` is closed. That is a file
 * descriptor, and starts as -1. Gives the daemon's identity, which the caller wipes. */
MUST_USE status storage_open_directory(const char *directory, int *lock, struct identity *identity,
                                       struct error *error);
/* Calls `found` with the id of each memory in the directory, until a call fails. */
MUST_USE status storage_list(const char *directory,
                             status (*found)(void *context, const uint8_t id[ID_BYTES],
                                             struct error *error),
                             void *context, struct error *error);

/* A memory's stored state */

struct storage;
/* A counted reference to a memory's slots. It follows changes in place. After the memory has been
 * replaced, rotated or destroyed, it still leads to the slots that were there before. */
struct contents;

/* What a memory holds. Both are NULL until its first commit. `meta->generation` rises with each
 * commit in place, so it tells apart the states of one `contents`. A function that is given this
 * without `const` may overwrite either field, and leaves the earlier value for the caller to
 * release, since other threads may still be using it. */
struct stored {
    struct contents *contents;
    Ismr__Meta *meta; /* for message_free; has settings, a state and a revision */
};

/* Who may use a memory. The sponsor is the listed client that made it, and whose quota it uses. */
struct access {
    uint8_t owner[KEY_BYTES], recovery_key[KEY_BYTES], sponsor[KEY_BYTES];
    bool has_recovery_key;
};

/* Touches no file. `directory` must outlast the result, which is NULL if memory ran out. */
struct storage *storage_new(const char *directory, const uint8_t id[ID_BYTES]);
void storage_free(struct storage *storage);
/* Reads the memory as a stop or a crash left it. ERR_NOT_FOUND if it has neither a committed nor a
 * prepared change. After any other failure, whatever did load stays loaded. */
MUST_USE status storage_load(struct storage *storage, struct stored *stored, struct error *error);
/* Closes what is open, and releases and clears `stored`. The disk stays as it is. */
void storage_unload(struct storage *storage, struct stored *stored);
/* Makes durable whatever a failed or unsynced step has done to the memory so far. */
MUST_USE status storage_sync(const struct storage *storage, struct error *error);
/* Erases the memory durably. Its access goes last, so that no crash leaves data without an owner.
 * No rewrite may be open. */
MUST_USE status storage_destroy(struct storage *storage, struct error *error);

/* ERR_NOT_FOUND if the memory's access is lost, and ERR_CORRUPT if it is damaged. */
MUST_USE status storage_load_access(const struct storage *storage, struct access *access,
                                    struct error *error);
/* Durable on success. For a new memory, this comes before the first change. */
MUST_USE status storage_save_access(const struct storage *storage, const struct stored *stored,
                                    const struct access *access, struct error *error);

/* Gives up a reference; only the event loop may call this. Closing large contents is slow, so a job
 * of `work` drops the last one. Accepts NULL. */
void contents_drop(struct contents *contents, struct work *work);

/* Reading. Any thread may call these. */

struct contents *contents_hold(struct contents *contents);
bool contents_damaged(const struct contents *contents);

/* One revision of a memory, which later changes do not disturb. The slots lie in runs of
 * `run_slots`. Slots past the end, and those never written, read as zeros. */
struct view {
    const Ismr__Meta *meta; /* NULL unless the view is open */
    uint64_t slots, runs;
    size_t slot_bytes, run_slots, run_bytes;
    struct snapshot *snapshot; /* private to storage/ */
};

/* Opens the latest revision of `contents`, which the caller holds until the view is closed. `view`
 * starts as zeros, and is closed even after a failure. It may move between threads. */
MUST_USE status view_open(struct view *view, struct contents *contents, struct error *error);
void view_close(struct view *view);
/* Copies `count` slots, from slot `first` on. */
MUST_USE status view_read(struct view *view, uint64_t first, size_t count, uint8_t *to,
                          struct error *error);
/* Sets `runs` to the addresses of `count` runs, from run `first` on, without copying them. Each
 * starts on a cache line. Only the body of a view_visit may follow these pointers. */
MUST_USE status view_find_runs(struct view *view, uint64_t first, size_t count,
                               const uint8_t **runs, struct error *error);
/* Calls `body` and gives its result. If a run turns out to be unreadable, the body is cut short
 * with no clean-up, so it must own no memory. Several threads may visit one view at once. */
MUST_USE status view_visit(struct view *view, status (*body)(void *context, struct error *error),
                           void *context, struct error *error);
/* Advises that these runs will not be read again, and need not be cached. They stay readable. */
void view_evict(const struct view *view, const uint8_t *const *runs, size_t count);

/* Changes: begin, any number of writes, prepare, and then commit or abort. A memory has one change
 * at a time, which views do not see until it is committed. */

/* Begins a change to the present slots. */
MUST_USE status storage_begin_in_place(struct stored *stored, struct error *error);
/* Begins a change that fills an empty memory, to take the place of the present one. Abort any
 * earlier change first, and this one if it fails. */
MUST_USE status storage_begin_replacement(struct storage *storage, const Ismr__Settings *settings,
                                          const uint8_t change[ID_BYTES], struct error *error);
/* The settings of the replacement that is under way, or NULL if none is. */
const Ismr__Settings *storage_replacement(const struct storage *storage);
/* Stages `count` writes, each of a whole number of slots. */
MUST_USE status storage_write(struct storage *storage, const struct stored *stored,
                              const Ismr__Write *const *writes, size_t count, struct error *error);
/* Makes the change durable, with the state that it leads to and the disk space to commit it. */
MUST_USE status storage_prepare(struct storage *storage, struct stored *stored,
                                const uint8_t change[ID_BYTES], const Ismr__State *next,
                                struct error *error);
/* Whether storage_load found a prepared change. If so, gives its id and the bytes of its slots. */
bool storage_prepared(const struct storage *storage, const struct stored *stored,
                      uint8_t change[ID_BYTES], uint64_t *bytes);
/* Commits the prepared change. One in place is then durable; a replacement needs storage_sync. */
MUST_USE status storage_commit(struct storage *storage, struct stored *stored, struct error *error);
/* Discards any change, durably if it was prepared. A replacement is given up even if this fails.
 * With NULL `stored`, nothing but a replacement is discarded. */
MUST_USE status storage_abort(struct storage *storage, struct stored *stored, struct error *error);
/* Keeps a table's confirmation durably, until a change replaces the table or its revision. */
MUST_USE status storage_confirm(struct stored *stored, ProtobufCBinaryData confirmation,
                                struct error *error);

/* Rotations. A saved token marks one as under way, and a rewrite takes its updated slots. */

#define TOKEN_HASH_BYTES 32
#define DIGEST_BYTES 32

/* Saves `record`'s token and escrow durably, bound to the present slots. */
MUST_USE status storage_save_token(const struct storage *storage, const struct stored *stored,
                                   const Ismr__TokenRecord *record, struct error *error);
/* Sets `*record`, for message_free. ERR_NOT_FOUND unless a token was saved for the present slots,
 * so that none is ever applied twice. */
MUST_USE status storage_load_token(const struct storage *storage, const struct stored *stored,
                                   Ismr__TokenRecord **record, struct error *error);
/* Discards what a closed rewrite has written, so that the next starts from the first run. */
MUST_USE status storage_discard_rewrite(const struct storage *storage, struct error *error);
/* Erases the token, and then does storage_discard_rewrite. */
MUST_USE status storage_end_rotation(const struct storage *storage, struct error *error);

/* How far a rewrite has come. It is stored atomically with the runs that it counts. */
struct cursor {
    uint64_t runs, failed_slots;
    uint8_t digest[DIGEST_BYTES];
};

/* Takes a new value for every run in order, and then moves the memory to the next epoch. */
struct rewrite;

/* Takes up the rewrite that was begun for this token, or else begins one, and sets `*cursor`. The
 * next epoch will have `escrow`. Until rewrite_close, `stored`, `token_hash` and `escrow` are
 * borrowed, and no change may be made in place. */
MUST_USE status rewrite_open(struct rewrite **rewrite, const struct storage *storage,
                             struct stored *stored, const uint8_t token_hash[TOKEN_HASH_BYTES],
                             ProtobufCBinaryData escrow, struct cursor *cursor,
                             struct error *error);
/* Sets disk space aside for the runs that are still to come. */
MUST_USE status rewrite_reserve(struct rewrite *rewrite, struct error *error);
/* Durably adds the runs from the present cursor up to `end`, which lie end to end in `runs`. */
MUST_USE status rewrite_append(struct rewrite *rewrite, const uint8_t *runs,
                               const struct cursor *end, struct error *error);
/* Once every run is in, durably makes them the memory's slots, erases the token, and overwrites
 * `stored`. It may be called again after a failure. */
MUST_USE status rewrite_finish(struct rewrite *rewrite, struct error *error);
/* Whether rewrite_finish has gone too far for the rewrite to be closed and opened again. */
bool rewrite_is_irrevocable(const struct rewrite *rewrite);
/* What was appended stays on disk. Accepts NULL. */
void rewrite_close(struct rewrite *rewrite);

/* A cache of one hint for each memory, which may be lost at any time. Any thread may call these. */

/* The hint that was saved for the view's slots, for message_free. NULL if there is none, or if its
 * record is over `limit` bytes. */
Ismr__HintRecord *storage_load_hint(const struct storage *storage, const struct view *view,
                                    size_t limit);
/* Saves `record`'s scheme, width and hint in place of any other, bound to the view's slots. */
void storage_save_hint(const struct storage *storage, const struct view *view,
                       const Ismr__HintRecord *record);
