/* Reading and writing a volume through LMDB's transactions. */
#pragma once

#include "daemon/storage/volume.h"

struct transaction {
    struct volume *volume;
    MDB_txn *txn;
    MDB_dbi dbi;
    /* A read transaction keeps one cursor here. LMDB does not free such a cursor itself, so one
     * that a body opened would leak when a fault cut the body short. */
    MDB_cursor *cursor;
};

typedef status transaction_body(struct transaction *transaction, void *context,
                                struct error *error);

/* Runs `body` in a write transaction, under volume_guard, and commits if its result is OK. The body
 * may add about `bytes` to the file. */
MUST_USE status transaction_write(struct volume *volume, uint64_t bytes, transaction_body *body,
                                  void *context, struct error *error);
/* Begins a read transaction, which holds a reference to the volume and may move between threads.
 * `transaction` starts as zeros, and is ended even after a failure. */
MUST_USE status transaction_begin(struct transaction *transaction, struct volume *volume,
                                  struct error *error);
void transaction_end(struct transaction *transaction);
/* Runs `body` in the transaction, under volume_guard. */
MUST_USE status transaction_run(struct transaction *transaction, transaction_body *body,
                                void *context, struct error *error);
