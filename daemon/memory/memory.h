/* The paper's memory resource: equal-sized slots, a revision, and the flag NeedUpdate.
 *
 * Whatever alters a memory runs as "the memory's job", on a worker thread. scheduler.h starts one
 * such job at a time. The job works on the facts in `now`. Between jobs the event loop copies them
 * to `seen`, from which it answers requests without waiting for the disk. */
#pragma once

#include "daemon/base/request.h"
#include "daemon/storage/storage.h"

enum phase {
    CHANGE_NONE,
    CHANGE_OPEN,
    CHANGE_PREPARED
};

struct facts {
    bool present;   /* it has something on disk, if only its access */
    bool ownerless; /* its access is lost or damaged, so its owner is unknown */
    bool unusable;  /* it would not load, or has been partly erased */
    bool unsynced;  /* a replacement has been committed, and memory_settle_replacement has yet to
                       succeed */
    struct access access;
    /* One job may overwrite each member only once, since memory_publish releases the value that was
     * last published and would miss any between. */
    struct stored stored;

    enum phase phase;
    uint8_t change[ID_BYTES];
    uint64_t change_bytes; /* the size that the change has reached */

    bool need_update;
    uint8_t token_hash[TOKEN_HASH_BYTES];
    uint64_t failed_slots;
    uint64_t update_started; /* seconds since 1970 */
    char stall[256];         /* why the rotation has stopped, or empty */
};

/* The rotation that is at work while NeedUpdate is set. A step runs as the memory's job. */
struct updater {
    void (*step)(struct memory *memory);
    void (*free)(struct updater *updater);
};

struct memory {
    struct registry *registry;
    struct storage *storage;
    uint8_t id[ID_BYTES];
    char name[17]; /* for the log: enough of the id to find its directory, too little to read it */

    /* Only the event loop uses these. */
    LIST_ENTRY(memory) in_bucket, in_list;
    unsigned holds;
    struct facts seen;
    uint64_t serial; /* changes whenever the slots may have; no two memories share a value */
    struct request_list waiting;     /* for their turn to alter the memory */
    bool busy;                       /* the memory's job is under way */
    bool spoiled;                    /* the open change has lost a request, and must be abandoned */
    struct caller *changer;          /* who began the change, while it is open or prepared */
    uint64_t evaluations_full_at_ns; /* when the allowance for Evaluate will be whole again */
    struct drill *drill;             /* one block from malloc; always NULL without --drill */
    struct hint_ration {
        uint64_t serial, pending, made, next_ns;
    } hints; /* how many hints readers have had made at that serial, and when the next may be */

    /* The memory's job owns these while it runs. */
    struct job job;
    struct request_list batch; /* the requests that the job serves */
    uint64_t quota_bytes;      /* how large the memory may become */
    struct facts now;
    struct updater *updater;

    /* Any thread may use these. */
    _Atomic uint64_t updated_slots;
    atomic_bool interrupt; /* asks the updater to end its step early */
};

bool facts_damaged(const struct facts *facts);
/* The bytes of the committed slots. */
uint64_t facts_bytes(const struct facts *facts);
/* The published facts of the request's memory, or NULL if there is no such memory. */
const struct facts *request_facts(const struct request *request);

/* Refuses the request unless the memory exists and is undamaged. NULL `facts` means no memory. */
MUST_USE status require_sound(struct request *request, const struct facts *facts);
/* Refuses the request unless `meta` has the revision `at`. */
MUST_USE status require_revision(struct request *request, const Ismr__Meta *meta,
                                 const Ismr__Revision *at);
/* The guard of the paper's interface C: refuses the request unless the memory is sound, is not
 * being rotated, and has the revision `at`. */
MUST_USE status require_serving(struct request *request, const struct facts *facts,
                                const Ismr__Revision *at);

/* The rest run as the memory's job, or before the event loop starts. */

/* Stores the keys durably. For a new memory, this makes it present. */
MUST_USE status memory_set_access(struct memory *memory, const struct access *access,
                                  struct error *error);
/* Clears NeedUpdate and frees the updater, but leaves the token and the rewrite on disk. */
void memory_stop_update(struct memory *memory);
/* Clears NeedUpdate, frees the updater, and erases the token and any unfinished rewrite. */
MUST_USE status memory_end_update(struct memory *memory, struct error *error);
/* If a committed replacement is not durable yet, makes it so. Then erases what is left of any
 * rotation of the slots that it replaced. */
MUST_USE status memory_settle_replacement(struct memory *memory, struct error *error);
/* Erases the memory durably. */
MUST_USE status memory_erase(struct memory *memory, struct error *error);
