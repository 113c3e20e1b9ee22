/* A store, as one command has it open. */
#pragma once

#include "client/lib/directory/directory.h"
#include "client/lib/encryption/rotation.h"
#include "client/lib/encryption/ue_client.h"
#include "client/lib/replication/open.h"
#include "client/lib/store/slot_buffer.h"

/* A long put or copy commits once it has sent a daemon this much. An interruption loses no more. */
#define CHECKPOINT_BYTES (112 * MIB)

/* It starts as zeros but for `memory`, stays in place, and is closed even after a failure. */
struct store {
    struct memory *memory; /* borrowed */
    struct trust trust;
    struct directory directory; /* after store_load_directory */
    uint64_t loaded;            /* the version that it is of, or 0 */
    /* Keeps changes out while a reader that they have overtaken tries again. A plain read releases
     * it before any output, which may wait for a writer. */
    struct lock pause;
    bool final; /* a reader's failure is its own, such as a full disk, so it is not called again */
};

static inline size_t store_capacity(const struct store *store)
{
    return slot_capacity(&store->memory->record);
}

enum store_content {
    STORE_FILES,
    STORE_ARRAY
};

/* How a command reads the store. */
enum store_use {
    STORE_READ, /* one usable daemon is enough */
    /* As that, but it waits for the daemons to finish any rotation. It also loads the whole
     * directory, since the pages that it asked for would show what it wants. */
    STORE_READ_PRIVATE,
};

/* Opens a store to change it: locks its memory, starts a survey and loads the directory's top. */
MUST_USE status store_open(struct store *store, struct home *home, const char *name,
                           enum store_content content, struct error *error);

typedef status store_reader(struct store *store, void *context, struct error *error);
/* Opens a store to read it, and calls `read`. A reader holds no lock. So if it fails because
 * another command has changed or rotated the store, it is called again with the store as it is
 * then. */
MUST_USE status store_read(struct home *home, const char *name, enum store_use use,
                           enum store_content content, store_reader *read, void *context,
                           struct error *error);

/* The same in the caller's `memory`, which is as memory_open takes it, and is left open. */
MUST_USE status store_read_in(struct memory *memory, struct home *home, const char *name,
                              enum store_use use, enum store_content content, store_reader *read,
                              void *context, struct error *error);

/* Loads the top of the directory at the record's version, unless that is done. The memory is open,
 * and has been surveyed. Further pages load as they are needed. */
MUST_USE status store_load_directory(struct store *store, struct error *error);
/* Gives a store that is being made its empty directory. */
MUST_USE status store_start_directory(struct store *store, struct error *error);
/* For the steps of a rotation. They may load the directory. */
struct sampler store_sampler(struct store *store);
/* Does rotation_finish for a command that has no other use for the store's directory. */
MUST_USE status store_finish_rotation(struct memory *memory, struct error *error);
/* Waits for the daemons that are sweeping a rotation, and lets go of the record meanwhile, so that
 * other commands go on. The store is then closed, and its memory open again with `hold`, and not
 * yet surveyed. `stall` receives the failure of a daemon that has stopped, or OK. */
MUST_USE status store_await_sweep(struct store *store, enum hold hold, struct error *stall,
                                  struct error *error);
/* Leaves the memory open. */
void store_close(struct store *store);

/* Fills an empty set with the slots that are not zeros. It loads the directory if it must. */
MUST_USE status store_list_occupied(struct store *store, struct spans *occupied,
                                    struct error *error);
/* An expectation of this store that has no extents yet. */
struct expectation store_expect_nothing(const struct store *store);
/* Fills an expectation, which starts as zeros, with what every slot must hold. */
MUST_USE status store_expect_all(struct store *store, struct expectation *expectation,
                                 struct error *error);
/* Reads all the slots of an expectation's extents, as fetch_expected does. */
MUST_USE status store_fetch(struct store *store, struct expectation *expectation, const char *task,
                            struct slot_buffer *got, struct error *error);
/* ERR_INVALID if the record is a table's. */
MUST_USE status store_refuse_table(const struct record *record, struct error *error);
/* Says so if `bytes` of plaintext will take minutes under the store's scheme. */
void store_warn_if_slow(const struct store *store, uint64_t bytes);
/* Fills an empty listing with the file or tree `name`, or gives ERR_NOT_FOUND. */
MUST_USE status store_find(struct store *store, const char *name, struct listing *listing,
                           struct error *error);
/* Fails if a parent of `name` is a file or a link. */
MUST_USE status store_check_parents(struct store *store, const char *name, struct error *error);
