/* The owner's side of a rotation. Every step can be repeated after an interruption.
 *
 * Each needs the record's lock exclusively. */
#pragma once

#include "client/lib/integrity/spans.h"
#include "client/lib/integrity/trust.h"

/* What the steps need that decrypt sample slots, and make a daemon a suspect if its samples fail.
 */
struct sampler {
    struct memory *memory;
    struct trust *trust;
    /* Fills an empty set with the slots that are not zeros. A survey has begun by then. */
    status (*list_occupied)(void *context, struct spans *occupied, struct error *error);
    /* Discards what interrupted puts have left, by a change if there is any. */
    status (*sweep)(void *context, struct error *error);
    /* Reads the whole replica of a daemon that is in step, and fails unless it is sound. */
    status (*authenticate)(void *context, unsigned daemon, struct error *error);
    void *context;
};

/* Draws the next key, and stores it and the token durably. Needs every daemon, or a quorum, in step
 * and not a suspect. */
MUST_USE status rotation_start(struct sampler sampler, struct error *error);
/* Does rotation_start, and rotation_drive without `wait`, in fewer round trips. */
MUST_USE status rotation_launch(struct sampler sampler, struct error *error);
/* Samples those of `daemons` that need the token, sends it to the ones that may have it, and with
 * `wait` follows their work. It succeeds even if daemons fail: their standings in the survey say
 * afterwards how far each got. */
MUST_USE status rotation_drive(struct sampler sampler, uint32_t daemons, bool wait,
                               struct error *error);
/* Leaves out the daemons that are not to be given a token, or fails if they cannot be spared. */
MUST_USE status rotation_require_trust(struct memory *memory, struct error *error);
/* Whether the latest survey found that every daemon has finished, but for those left out. */
bool rotation_is_done(const struct memory *memory);
/* After a survey: checks that every daemon, or a quorum, has finished, that samples decrypt and
 * that the data has come through, and then concludes. */
MUST_USE status rotation_confirm(struct sampler sampler, struct error *error);
/* Erases the old key and the token. The caller has made sure that they are not needed. A token that
 * may be left with some daemon is recorded as leaked. */
MUST_USE status rotation_conclude(struct memory *memory, struct error *error);
/* Drives and confirms the record's rotation, if it has one. */
MUST_USE status rotation_finish(struct sampler sampler, struct error *error);

/* These two are for other commands, which meet a rotation. They hand out the token where that is
 * still to do, and confirm the rotation if it is done. They wait only for daemons that serve
 * nothing meanwhile. */

/* For a command that only reads. It can go on with both keys, so a rotation that cannot be
 * confirmed gives a notice and no failure. */
MUST_USE status rotation_attempt(struct sampler sampler, struct error *error);
/* For a change, which needs every daemon, or a quorum, at the new epoch. */
MUST_USE status rotation_allow_change(struct sampler sampler, struct error *error);
