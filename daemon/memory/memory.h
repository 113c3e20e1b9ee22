/* The paper's memory resource: equal-sized slots, a revision, and the flag NeedUpdate.
 *
 * Whatever alters a memory runs in its lane, one job at a time on a worker thread, and owns the
 * fields marked so. Between jobs the loop copies the lane's facts to `seen`, from which it answers
 * without waiting for the disk. */
#pragma once

#include <limits.h>

#include "daemon/base/counters.h"
#include "daemon/base/options.h"
#include "daemon/base/request.h"
#include "daemon/storage/snapshot.h"

/* The files in a memory's directory. */
#define ACCESS_FILE "access"
#define DATA_FILE "data.mdb"
#define DRAFT_FILE "draft.mdb"       /* a replacement being written */
#define PREPARED_FILE "prepared.mdb" /* a replacement that awaits Commit */
#define ROTATION_FILE "rotation.mdb"
#define TOKEN_FILE "token"
#define HINT_FILE "hint"

struct access {
    uint8_t owner[KEY_BYTES], recovery_key[KEY_BYTES], sponsor[KEY_BYTES];
    bool has_recovery_key;
};

enum phase {
    CHANGE_NONE,
    CHANGE_OPEN,
    CHANGE_PREPARED
};

/* A job may replace `volume` and `meta`, once. The loop then releases the earlier ones. */
struct facts {
    bool present;   /* it has a directory */
    bool ownerless; /* its access file is lost */
    bool unusable;  /* its files would not load */
    bool unsettled; /* a replacement has been swapped in, and memory_settle has yet to succeed */
    struct access access;
    struct volume *volume; /* with `meta`; NULL until the first Commit */
    Ismr__Meta *meta;

    enum phase phase;
    uint8_t change[ID_BYTES];
    uint64_t change_bytes; /* the size that the change has reached */

    bool need_update;
    uint8_t token_hash[32];
    uint64_t failed_slots;
    uint64_t update_started; /* seconds since 1970 */
    char stall[256];         /* why the rotation has stopped, or empty */
};

/* The converter that is at work while NeedUpdate is set. Both functions run in the lane. */
struct updater {
    void (*step)(struct memory *memory);
    void (*free)(struct updater *updater);
};

/* A token bucket, kept as the time at which it will be full again. */
struct allowance {
    uint64_t full_at_ns;
};

struct memory {
    struct registry *registry;
    uint8_t id[ID_BYTES];
    char name[17]; /* for the log: enough of the id to find its directory, too little to read it */

    /* The loop's. */
    LIST_ENTRY(memory) in_bucket, in_list;
    unsigned holds;
    struct facts seen;
    uint64_t serial; /* changes whenever the slots may have, and is never reused */
    struct request_list waiting;
    bool busy, spoiled;
    struct caller *changer; /* who began the change, while it is open or prepared */
    struct allowance evaluations;
    struct drill *drill; /* one block from malloc; always NULL without --drill */
    struct hint_ration {
        uint64_t serial, pending, made, next_ns;
    } hints; /* those made for readers, and when the next may be */

    /* The lane's. */
    struct job job;
    struct request_list batch;
    uint64_t quota_bytes; /* how large the memory may become */
    struct facts now;
    struct volume *draft;   /* of a change that replaces the memory */
    Ismr__Meta *draft_meta; /* its settings, and once it is prepared its state */
    struct updater *updater;

    /* Anyone's. */
    _Atomic uint64_t updated_slots;
    atomic_bool interrupt; /* asks the updater to end its step early */
};

#define MEMORY_BUCKETS 1024

/* All of a daemon's memories. Only the loop changes this. */
struct registry {
    const struct options *options;
    struct work *work;
    struct counters *counters;
    LIST_HEAD(, memory) buckets[MEMORY_BUCKETS], list;
    uint64_t last_serial;
    atomic_uint held_batches; /* that updaters keep between their steps; any thread changes it */
};

/* NULL if there is none. */
struct memory *registry_find(struct registry *registry, const uint8_t id[ID_BYTES]);
/* Adds a memory that is not present yet, with one hold. NULL for want of memory. */
struct memory *registry_add(struct registry *registry, const uint8_t id[ID_BYTES]);
/* Closes them all, once no job is left. */
void registry_close(struct registry *registry);
/* Refreshes the gauges that describe memories. */
void registry_measure(struct registry *registry);
/* What the memories of a sponsor, other than `except`, add up to. */
struct usage {
    uint64_t memories, bytes;
};
struct usage registry_usage(struct registry *registry, const uint8_t sponsor[KEY_BYTES],
                            const struct memory *except);

/* A memory that is not present is freed with its last hold. */
struct memory *memory_hold(struct memory *memory);
void memory_release(struct memory *memory);
/* Copies `now` to `seen`. */
void memory_publish(struct memory *memory);
/* volume_drop for the loop, which must not wait for a large file to be freed. Takes NULL. */
void registry_drop_volume(struct registry *registry, struct volume *volume);

/* The path of one of the memory's files or, for "", of its directory. */
MUST_USE status memory_path(const struct memory *memory, const char *file, char path[PATH_MAX],
                            struct error *error);

bool facts_damaged(const struct facts *facts);
uint64_t facts_bytes(const struct facts *facts);
/* Refuses the request unless the memory exists and is sound. NULL `facts` is no memory. */
MUST_USE status require_sound(struct request *request, const struct facts *facts);
/* Interface C: refuses the request unless the memory is also not being updated, and is at `at`. */
MUST_USE status require_serving(struct request *request, const struct facts *facts,
                                const Ismr__Revision *at);
MUST_USE status require_revision(struct request *request, const Ismr__Meta *meta,
                                 const Ismr__Revision *at);
bool same_revision(const Ismr__Revision *a, const Ismr__Revision *b);
/* The facts for the loop, or NULL if the request names no memory. */
const struct facts *request_facts(const struct request *request);

/* Takes `cost_ns` from a bucket that holds `depth_ns`, if there is that much. */
bool allowance_take(struct allowance *allowance, uint64_t cost_ns, uint64_t depth_ns);
