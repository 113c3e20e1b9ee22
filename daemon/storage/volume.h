/* A volume: one index, and the segments that it names. A memory is one volume, and has a second
 * while a replacement is under way.
 *
 * This file keeps the two in step. Whatever alters the index goes through a transaction here, which
 * counts the runs in each segment, and a segment is removed only when no crash could bring back an
 * index that needs it. */
#pragma once

#include "common/base/scope.h"
#include "daemon/base/thread_share.h"
#include "daemon/storage/index.h"
#include "daemon/storage/snapshot.h"

/* Long work takes this many runs at a time, so that a transaction's log fits in the reserve. */
#define CHUNK_RUNS 2048

struct volume {
    atomic_uint references;
    struct folder folder;
    uint64_t number; /* from 1, in its memory. A replacement has a higher one */
    char path[PATH_MAX];
    struct layout layout;

    /* Reads and rewrites share this lock. The thread that may alter the memory takes it alone to
     * change the next three members, or to close the volume, and reads them without it. */
    pthread_rwlock_t use;
    uint64_t epoch;                      /* Meta.run_epoch */
    uint8_t keys[2][CHECKSUM_KEY_BYTES]; /* for that epoch and the one before, by their parity */
    struct converter *_Atomic converter;

    pthread_mutex_t mapping;     /* lets one thread at a time map segments; taken before `lock` */
    struct thread_share threads; /* of the open rewrites */

    /* This lock guards the members below it. */
    pthread_mutex_t lock;
    struct index *index;
    struct shared_meta *meta; /* only the thread that may alter the memory replaces it */
    struct segments segments;
    uint64_t last_segment, live_runs;
    bool applying;             /* the staged runs are committed, and have yet to be moved */
    struct snapshot *snapshot; /* of the present state, if a scan has needed one */
    struct buffer undo;        /* what the open transaction has done to the counts */

    /* Any thread may read these. */
    atomic_bool damaged, closed;
    atomic_bool untidy;         /* some segment may need a rewrite, or its removal */
    _Atomic uint64_t moves;     /* grows whenever a committed run may have moved or changed */
    _Atomic uint64_t old_runs;  /* the committed runs that need their update */
    _Atomic uint64_t converted; /* those of them that open rewrites have updated */
    _Atomic uint64_t failed_slots;
};

/* `struct contents` is never defined: it is the name by which other folders hold a volume. */
static inline struct volume *volume_of(const struct contents *contents)
{
    return (struct volume *)contents;
}

/* For the thread that may alter the memory, or one that has the lock. */
static inline const Ismr__Meta *volume_meta(const struct volume *volume)
{
    return volume->meta->record;
}

/* Makes a volume with one reference, and nothing open. NULL if memory ran out. */
struct volume *volume_new(const struct folder *folder, uint64_t number);
/* Waits for reads and rewrites to leave, and lets no more in. Then closes the files, and frees the
 * converter and a reference. Accepts NULL, and clears `*volume`. Suits SCOPED. */
void volume_close(struct volume **volume);
/* Makes `stored` refer to the volume as it is now. */
void volume_describe(struct volume *volume, struct stored *stored);
/* Takes the volume out of service, and gives ERR_CORRUPT. */
MUST_USE status volume_condemn(struct volume *volume, const char *why, struct error *error);
/* Passes on the result of a call to the index. One that means damage condemns the volume. */
MUST_USE status volume_check(struct volume *volume, status result, struct error *error);
/* Counts a run that is not as it was written, and logs that once for each segment. */
void volume_note_rot(struct volume *volume, uint64_t segment, const char *why);

/* Holds `use`, shared or alone, until the end of the scope. */
#define VOLUME_USE(which, alone)                                                                   \
    SCOPED(volume_end_use) __attribute__((unused)) struct volume *used = volume_use(which, alone)
struct volume *volume_use(struct volume *volume, bool alone);
void volume_end_use(struct volume **volume);

/* Holds the lock until the end of the scope. Returns from the caller if the volume is damaged or,
 * with ERR_NOT_FOUND, if it is closed. */
#define VOLUME_ENTER(which, error)                                                                 \
    SCOPED(volume_leave) struct volume *entered = volume_lock(which);                              \
    TRY(volume_make_ready(entered, error))
struct volume *volume_lock(struct volume *volume);
MUST_USE status volume_make_ready(struct volume *volume, struct error *error);
void volume_leave(struct volume **volume);

/* The functions from here to volume_collect need the lock. */

/* Fails with ERR_NOT_FOUND unless `at` is NULL or the present revision. */
MUST_USE status volume_require(const struct volume *volume, const Ismr__Revision *at,
                               struct error *error);
/* Whether that is the generation of the committed slots, or of a prepared change. The thread that
 * may alter the memory needs no lock for this. */
bool volume_has_generation(const struct volume *volume, uint64_t generation);
/* Fails with ERR_NOT_FOUND unless it is. */
MUST_USE status volume_require_generation(const struct volume *volume, uint64_t generation,
                                          struct error *error);
/* Checks a run that the index gave, apart from its segment. */
MUST_USE status volume_check_run(struct volume *volume, enum run_table table, const struct run *run,
                                 struct error *error);
/* As index_list and index_list_segment, but these replace the content of `runs`, and check it. */
MUST_USE status volume_list(struct volume *volume, enum run_table table, uint64_t first,
                            uint64_t end, size_t most, struct buffer *runs, struct error *error);
MUST_USE status volume_list_segment(struct volume *volume, uint64_t segment, struct buffer *runs,
                                    struct error *error);
/* Sets `*found` to whether the table has that run, and `*run` to it or else to one of zeros. */
MUST_USE status volume_find(struct volume *volume, enum run_table table, uint64_t number,
                            struct run *run, bool *found, struct error *error);
/* Adds a run to its segment's counts or, with `sign` -1, takes it off. */
void volume_count(struct volume *volume, enum run_table table, struct segment *segment,
                  uint64_t bytes, int sign);

struct transaction {
    bool durable;
    const Ismr__Meta *meta; /* unless NULL, takes the place of the volume's */
    /* Unless NULL, alters the index. It is called again if the disk was full. */
    status (*body)(struct volume *volume, void *context, struct error *error);
    void *context;
};

/* Does all of the transaction or nothing. It may use the disk's reserve. */
MUST_USE status volume_transact(struct volume *volume, struct transaction transaction,
                                struct error *error);

/* These four are for a transaction's body. */

/* Puts a run in the table, in place of any other of its number. Zeros are committed by leaving the
 * run out. */
MUST_USE status volume_put(struct volume *volume, enum run_table table, const struct run *run,
                           struct error *error);
/* Removes a run, as the table has it. */
MUST_USE status volume_delete(struct volume *volume, enum run_table table, const struct run *run,
                              struct error *error);
MUST_USE status volume_add_failed_slots(struct volume *volume, uint64_t slots, struct error *error);
/* Begins to move the staged runs among the committed ones, for the meta record of this generation.
 * Set `applying` once the transaction has succeeded, unless `*done`. The next to take the lock then
 * moves the rest, as the next start would after a crash. */
MUST_USE status volume_apply(struct volume *volume, uint64_t generation, bool *done,
                             struct error *error);

/* Removes the segments in which no run lies; with `all`, even those that were spared, or
 * that a view needs. */
MUST_USE status volume_collect(struct volume *volume, bool all, struct error *error);
