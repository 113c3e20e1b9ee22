/* The hidden entries in which the S3 gateway keeps what it has been sent, until that is an object.
 */
#pragma once

#include "client/lib/store/store.h"

/* Under it, one for each request whose body is on its way. Its name is a number in decimal, on
 * which the gateway holds a claim (see home/lock.h) for as long as that request lasts. */
#define HIDDEN_INCOMING "/incoming"
/* Under these two, multipart uploads: ID/NUMBER for each part, and ID for each upload. */
#define HIDDEN_PARTS "/parts"
#define HIDDEN_UPLOADS "/uploads"

/* Fills an empty listing with the incoming entries that nobody claims. */
MUST_USE status hidden_find_abandoned(struct store *store, struct listing *abandoned,
                                      struct error *error);
