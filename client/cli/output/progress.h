/* The progress bar, drawn on standard error when that is a terminal and the work takes a while. */
#pragma once

#include "client/lib/ismr.h"

/* The callback for ismr_on_progress. It also cancels the call once the process is interrupted. */
int progress_update(void *context, const ismr_progress *progress);
/* Clears the bar until its next update. Call it before printing anything else. */
void progress_hide(void);
/* Clears the bar for good. For output that may pause in the middle of a line, which the bar would
 * overwrite. */
void progress_disable(void);
