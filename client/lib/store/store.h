/* A store's directory, loaded for one command. */
#pragma once

#include "client/lib/encryption/rotation.h"
#include "client/lib/replication/open.h"
#include "client/lib/store/directory.h"
#include "client/lib/store/pages.h"

/* It starts as zeros but for `memory`, and is closed even after a failure. */
struct store {
    struct memory *memory; /* borrowed */
    struct trust trust;
    bool loaded; /* the rest is filled in */
    struct directory directory;
    struct pages pages;
    struct spans expected; /* the stamp of every slot: users' data and the directory's pages */
};

enum store_content {
    STORE_FILES,
    STORE_ARRAY
};

/* What a command does with the store. */
enum store_use {
    STORE_READ,         /* one usable daemon is enough */
    STORE_READ_PRIVATE, /* as that, but it waits for the daemons to finish any rotation */
    STORE_CHANGE,
};

/* Opens the store's memory, surveys its daemons and loads its directory. */
MUST_USE status store_open(struct store *store, struct home *home, const char *name,
                           enum store_use use, enum store_content content, struct error *error);
/* Only loads the directory, unless that is done, for a store whose memory is open and has been
 * surveyed. The directory stays usable after the memory is closed. */
MUST_USE status store_load_directory(struct store *store, struct error *error);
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

/* Sets `expected` from the directory and its pages. */
MUST_USE status store_list_expected(struct store *store, struct error *error);
/* Fills an empty set with the slots that are not zeros. It loads the directory if it must. */
MUST_USE status store_list_occupied(struct store *store, struct spans *occupied,
                                    struct error *error);
/* Fills an empty expectation with what a tidy set of slots must hold. */
MUST_USE status store_expect(const struct store *store, const struct spans *slots,
                             struct expectation *expectation, struct error *error);
/* Fills an empty expectation with what every slot must hold. */
MUST_USE status store_expect_all(const struct store *store, struct expectation *expectation,
                                 struct error *error);
/* Reads a tidy set of slots, as fetch_expected does. The set must hold the whole of each extent
 * that is wanted, since only whole extents can be checked. */
MUST_USE status store_fetch(struct store *store, const struct spans *slots, const char *task,
                            slot_sink *sink, void *context, struct error *error);
/* Saves the directory's pages in the home's cache. A failure only makes the next command slower. */
void store_cache_pages(struct store *store);
/* ERR_INVALID if the record is a table's. */
MUST_USE status store_refuse_table(const struct record *record, struct error *error);
/* Says so if `bytes` of plaintext will take minutes under the store's scheme. */
void store_warn_if_slow(const struct store *store, uint64_t bytes);
/* The file or tree `name`, or ERR_NOT_FOUND. */
MUST_USE status store_find(const struct store *store, const char *name, struct range *range,
                           struct error *error);
