/* One change to a store: finds room for new data, and keeps the directory in step with the slots.
 *
 * Whatever the change gives up is discarded as part of it, or overwritten where some daemon cannot
 * discard. Otherwise the next rotation would carry a removed file over to the new key. */
#pragma once

#include "client/lib/store/writer.h"

struct edit {
    struct store *store;
    struct writer writer;
    uint64_t stamp;   /* random, so that slots of an abandoned change never pass for ours */
    uint64_t version; /* that it leads to */
    bool afresh;
    bool discards;   /* as in the snapshot that it leads to */
    uint64_t cursor; /* no slot before it is free */
    uint64_t slot;   /* into which files are being packed */
    size_t filled;   /* of that slot; 0 if none is open */

    /* Slots that it has taken or given up, and that the directory's `occupied` has yet to show. */
    struct spans taken, freed;
    struct spans released;         /* all that it has given up */
    struct spans dropped, adopted; /* positions that entries have ceased or begun to use */

    /* For the home's cache: the extents of the pages that go and come, and the latter's bytes. */
    struct buffer old_pages, new_pages, page_bytes;
};

/* `edit` starts as zeros, and is ended even after a failure, after which the store is fit only to
 * be closed. `bytes` is a guess at how much will be written. */
MUST_USE status edit_begin(struct edit *edit, struct store *store, uint64_t bytes,
                           struct error *error);
/* As edit_begin, for a change that only removes data. */
MUST_USE status edit_begin_removal(struct edit *edit, struct store *store, struct error *error);
/* As edit_begin, for a change that replaces the whole store on `daemons`, whatever they hold. The
 * caller gives every slot to edit_write, if it holds users' data, or else to edit_write_empty, and
 * then calls edit_take_pins. */
MUST_USE status edit_begin_afresh(struct edit *edit, struct store *store, uint32_t daemons,
                                  struct error *error);

/* Makes bytes at writer_data an extent, or part of one, as writer_claim does. */
MUST_USE status edit_claim(struct edit *edit, struct run bytes, bool continues,
                           struct error *error);
/* Writes the `length` bytes at writer_data to a slot. */
MUST_USE status edit_write(struct edit *edit, uint64_t slot, size_t length, struct error *error);
/* These two pack files into slots, end to end. The first gives the place for a file's next bytes,
 * of which `expected` are thought to be left. The second stores the `length` that were put there,
 * as edit_claim does, and says where they lie. */
MUST_USE status edit_room(struct edit *edit, uint64_t expected, uint8_t **to, size_t *room,
                          struct error *error);
MUST_USE status edit_fill(struct edit *edit, size_t length, bool continues, struct run *run,
                          struct error *error);
/* Whether it has sent enough that a long put should commit now. */
bool edit_is_checkpoint_due(const struct edit *edit);
/* Does nothing for a slot that is to be left as zeros. */
MUST_USE status edit_write_empty(struct edit *edit, uint64_t slot, struct error *error);
/* Writes many empty slots, and reports progress. */
MUST_USE status edit_blank(struct edit *edit, const struct spans *slots, const char *task,
                           struct error *error);

/* Puts the entries `next` in place of the stored ones `old`. Data that no entry then uses goes. */
MUST_USE status edit_replace(struct edit *edit, const struct listing *old,
                             const struct listing *next, struct error *error);
/* Removes stored leftovers. Their data goes too, unless an entry of this change uses it. */
MUST_USE status edit_clear_leftovers(struct edit *edit, const struct leftover *leftovers,
                                     size_t count, struct error *error);
/* Stores the pins that inspection_pin left in an expectation of the whole store. */
MUST_USE status edit_take_pins(struct edit *edit, const struct expectation *expectation,
                               struct error *error);

/* Closes the store, whose directory is then out of date. The writer still has the new extents. */
MUST_USE status edit_commit(struct edit *edit, struct error *error);
/* Leaves it as zeros. */
void edit_end(struct edit *edit);
