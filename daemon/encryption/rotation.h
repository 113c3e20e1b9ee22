/* One rotation. Each time it gets the memory's job, it updates a batch of runs and appends them to
 * a rewrite in storage. At the end, the rewrite takes the place of the old slots. */
#pragma once

#include "daemon/memory/memory.h"

/* Makes the memory's updater and sets NeedUpdate, but writes nothing to disk. On success the
 * rotation owns `token`, which must suit the memory's scheme. */
MUST_USE status rotation_attach(struct memory *memory, Ismr__TokenRecord *token,
                                struct error *error);
/* Opens the rewrite where it left off, or else begins it, and sets its disk space aside. The
 * rotation's next step does this if it has not been done. */
MUST_USE status rotation_open(struct memory *memory, struct error *error);
