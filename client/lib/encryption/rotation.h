/* The owner's side of a rotation. Every step can be repeated after an interruption. */
#pragma once

#include "client/lib/replication/replicas.h"

/* Draws the next key, and stores it and the token durably. Needs every daemon in step, and none a
 * suspect. */
MUST_USE status rotation_start(struct replicas *replicas, struct error *error);
/* Samples those of `daemons` that need the token, sends it to the ones that may have it, and with
 * `wait` follows their work. Afterwards the standings say who got how far: a daemon's failure is no
 * failure here. */
MUST_USE status rotation_drive(struct replicas *replicas, uint32_t daemons, bool wait,
                               struct error *error);
/* Fails if a daemon may have no token. Only a repair then ends the record's rotation. */
MUST_USE status rotation_require_trust(const struct replicas *replicas, struct error *error);
/* After a survey: checks that every daemon has finished with the same digest and that samples
 * decrypt, and then concludes. */
MUST_USE status rotation_confirm(struct replicas *replicas, struct error *error);
/* Erases the old key and the token. The caller has made sure that they are not needed. */
MUST_USE status rotation_conclude(struct replicas *replicas, struct error *error);
/* Drives and confirms the record's rotation, if it has one. */
MUST_USE status rotation_finish(struct replicas *replicas, struct error *error);
/* The same for a reader, to whom a rotation that cannot be confirmed is only worth a notice. */
MUST_USE status rotation_attempt(struct replicas *replicas, struct error *error);
