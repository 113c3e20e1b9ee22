/* The owner's side of a rotation. Every step can be repeated after an interruption. The steps that
 * take a `trust` decrypt sample slots, and make a daemon a suspect if its samples fail. */
#pragma once

#include "client/lib/integrity/trust.h"

/* Draws the next key, and stores it and the token durably. Needs every daemon in step, and none a
 * suspect. */
MUST_USE status rotation_start(struct memory *memory, struct error *error);
/* Samples those of `daemons` that need the token, sends it to the ones that may have it, and with
 * `wait` follows their work. It succeeds even if daemons fail: their standings in the survey say
 * afterwards how far each got. */
MUST_USE status rotation_drive(struct memory *memory, struct trust *trust, uint32_t daemons,
                               bool wait, struct error *error);
/* Fails if some daemon is not to be given a token. Only a repair then ends the rotation. */
MUST_USE status rotation_require_trust(const struct memory *memory, struct error *error);
/* After a survey: checks that every daemon has finished with the same digest and that samples
 * decrypt, and then concludes. */
MUST_USE status rotation_confirm(struct memory *memory, struct trust *trust, struct error *error);
/* Erases the old key and the token. The caller has made sure that they are not needed. */
MUST_USE status rotation_conclude(struct memory *memory, struct error *error);
/* Drives and confirms the record's rotation, if it has one. */
MUST_USE status rotation_finish(struct memory *memory, struct trust *trust, struct error *error);
/* Tries to finish the record's rotation for a command that only reads. Such a command can go on
 * with both keys, so a rotation that cannot be confirmed gives a notice and no failure. */
MUST_USE status rotation_attempt(struct memory *memory, struct trust *trust, struct error *error);
