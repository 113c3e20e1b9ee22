/* One rotation: it fills a new file with the updated slots, a batch at each step of the memory's
 * lane, and then swaps the files. The cursor is committed with the slots, inside the new file. */
#pragma once

#include "daemon/memory/memory.h"

/* Makes the memory's updater and sets NeedUpdate, in memory alone. On success it owns `token`,
 * which must suit the memory. */
MUST_USE status rotation_attach(struct memory *memory, Ismr__TokenRecord *token,
                                struct error *error);
/* Opens the new file where it left off, or else makes it, and sets its space aside. The first step
 * does this if nobody has. */
MUST_USE status rotation_open(struct memory *memory, struct error *error);
