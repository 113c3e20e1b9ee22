/* One change to a memory, which happens on all of its daemons or on none. With a quorum, it happens
 * on at least that many or on none.
 *
 * Slots stream to the daemons, which stage them. Once all have the change on disk, the client
 * journals it in the record, and only then tells them to commit. An interruption before the journal
 * changes nothing; after it, the next command finishes the job. */
#pragma once

#include "client/lib/replication/memory.h"

struct change;

/* With `replace_slot_bytes` other than 0, the change starts from an empty memory with slots of that
 * size; the first change must. It needs what catch_up_require does, though a later call may be the
 * one to find that out. One that `removes` data, and adds none, goes through even on a full disk.
 */
MUST_USE status change_begin(struct change **change, struct memory *memory,
                             uint32_t replace_slot_bytes, bool removes, struct error *error);
/* Begins a repair's change, which starts from an empty memory on `daemons` alone, whatever they
 * hold. In a rotation, it is made under the new key. */
MUST_USE status change_begin_afresh(struct change **change, struct memory *memory, uint32_t daemons,
                                    struct error *error);
/* For a change that replaces a table: fails, and names the daemon to upgrade, unless all that take
 * it have this scheme. */
MUST_USE status change_require_scheme(struct change *change, const struct pir_scheme *scheme,
                                      struct error *error);
/* Sends `count` whole slots, any number of them. Blocks only to bound what is in flight. */
MUST_USE status change_write(struct change *change, uint64_t first, const uint8_t *slots,
                             size_t count, struct error *error);
/* The daemons that cannot discard slots or, being left out, are not known to. */
uint32_t change_cannot_discard(const struct change *change);
/* Turns `count` slots into zeros, which take no space. They must be none that the change writes. */
MUST_USE status change_zero(struct change *change, uint64_t first, uint64_t count,
                            struct error *error);
/* Makes the change durable everywhere, and `next` the record's `now`. The caller sets all of `next`
 * but its `version`, `head` and `slot_bytes`, and still owns it. The version is the record's
 * plus 1. */
MUST_USE status change_commit(struct change *change, const struct snapshot *next,
                              struct error *error);
/* Says that another change of this store will follow, and that nothing is reported as done before
 * that one is. change_commit then returns once this one is journalled, which saves a round trip. */
void change_expect_another(struct change *change);
/* Frees `*change`, if it is not NULL, and abandons it unless it was journalled. Suits SCOPED. */
void change_end(struct change **change);

/* Finishes the change in the record's journal, if there is one, or drops it if no daemon has it.
 * While only daemons that are out of reach might have it, it stays. */
MUST_USE status change_replay(struct memory *memory, struct error *error);
