/* Surviving a damaged file. Reading a map raises SIGBUS if its file has shrunk, or the disk
 * cannot give a page. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"

/* Calls `body`, and sets `*result` to what it gives. False if SIGBUS cut it short; nothing on its
 * stack is then cleaned up, so a body owns no memory. A fault outside any guard is fatal, as usual,
 * and one inside several ends the innermost. */
bool guard_run(status (*body)(void *context, struct error *error), void *context, status *result,
               struct error *error);
