/* One change to a store: finds room for new data, and keeps the directory in step with the slots.
 *
 * Whatever the change gives up is discarded as part of it, or overwritten where some daemon
 * cannot discard. Otherwise the next rotation would
 * carry a removed file over to the new key. */
#pragma once

#include "client/lib/store/writer.h"

struct edit {
    struct store *store;
    struct writer writer;
    uint64_t stamp; /* random, so that slots of an abandoned change never pass for ours */
    uint64_t empty_stamp;
    bool afresh;
    bool discards;   /* as in the snapshot that it leads to */
    uint64_t cursor; /* no slot before it is free */
    struct spans busy, written, released;
};

/* `edit` starts as zeros, and is ended even after a failure. The store's directory is altered in
 * place, so after a failure the store is fit only to be closed. */
MUST_USE status edit_begin(struct edit *edit, struct store *store, uint64_t bytes,
                           struct error *error);
/* As edit_begin, for a change that only removes data. */
MUST_USE status edit_begin_removal(struct edit *edit, struct store *store, struct error *error);
/* As edit_begin, for a change that replaces the whole store on `daemons`, whatever they hold. The
 * caller gives every slot to edit_write, if it holds users' data, or else to edit_write_empty. */
MUST_USE status edit_begin_afresh(struct edit *edit, struct store *store, uint32_t daemons,
                                  struct error *error);
/* Removes entries, and frees their space for this very change. Comes before any allocation. */
MUST_USE status edit_remove(struct edit *edit, struct range range, struct error *error);
/* The lowest free slot, which must then be written. */
uint64_t edit_allocate(struct edit *edit);
/* Writes the `length` bytes at writer_data to a slot, as users' data. */
MUST_USE status edit_write(struct edit *edit, uint64_t slot, size_t length, struct error *error);
/* Does nothing for a slot that is to be left as zeros. */
MUST_USE status edit_write_empty(struct edit *edit, uint64_t slot, struct error *error);
/* Writes many empty slots, and reports progress. */
MUST_USE status edit_blank(struct edit *edit, const struct spans *slots, const char *task,
                           struct error *error);
/* The entries must be in order by now. */
MUST_USE status edit_commit(struct edit *edit, struct error *error);
void edit_end(struct edit *edit);
