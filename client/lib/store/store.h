/* An open store: its replicas and its directory. */
#pragma once

#include "client/lib/replication/replicas.h"
#include "client/lib/store/directory.h"
#include "client/lib/store/pages.h"

struct store {
    struct replicas replicas;
    struct directory directory;
    struct pages pages;
    struct spans expected; /* the stamp of every slot: users' data and the directory's pages */
};

enum store_kind {
    STORE_FILES,
    STORE_ARRAY
};

/* For HOLD_CHANGE, any rotation is finished first. For HOLD_READ, one usable daemon is enough.
 * `store` starts as zeros, and is closed even after a failure. */
MUST_USE status store_open(struct store *store, struct home *home, const char *name, enum hold hold,
                           enum store_kind kind, struct error *error);
/* The last step of that, for a store whose `replicas` are open and have been surveyed. */
MUST_USE status store_load_directory(struct store *store, struct error *error);
/* Gives up the lock, the keys and the daemons, and keeps the directory. */
void store_let_go(struct store *store);
void store_close(struct store *store);

/* Sets `expected` from the directory and its pages. */
MUST_USE status store_list_expected(struct store *store, struct error *error);
/* Fills an empty expectation with what a tidy set of slots must hold. */
MUST_USE status store_expect(const struct store *store, const struct spans *slots,
                             struct expectation *expectation, struct error *error);
/* The same for every slot. */
MUST_USE status store_expect_all(const struct store *store, struct expectation *expectation,
                                 struct error *error);
void store_cache_pages(struct store *store);
/* ERR_INVALID if the record is a table's. */
MUST_USE status store_refuse_table(const struct record *record, struct error *error);
/* Says so if `bytes` of plaintext will take minutes under the store's scheme. */
void store_warn_if_slow(const struct store *store, uint64_t bytes);
/* The file or tree `name`, or ERR_NOT_FOUND. */
MUST_USE status store_find(const struct store *store, const char *name, struct range *range,
                           struct error *error);
