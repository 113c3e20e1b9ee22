/* Surviving a damaged segment. Reading a map raises SIGBUS if its file has shrunk, or the disk
 * cannot give a page. */
#pragma once

#include <stdbool.h>

/* Calls `body`. False if SIGBUS cut it short; nothing on its stack is then cleaned up, so a body
 * owns no memory. A fault outside any guard is fatal, as usual. */
bool guard_run(void (*body)(void *context), void *context);
