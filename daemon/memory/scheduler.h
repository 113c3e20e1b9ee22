/* A memory's lane, in which requests that alter it run one at a time and in order, and the updater
 * works when none is waiting. For the loop alone. */
#pragma once

#include "daemon/memory/registry.h"

/* Queues the request. When its turn comes its rights are checked again, `request->alter` runs on a
 * worker thread, and it is answered. */
void scheduler_submit(struct request *request);
/* Starts whatever is due, if the lane is idle. */
void scheduler_advance(struct memory *memory);
/* Makes sure that the caller's unprepared change, if it has one here, is never prepared. */
void scheduler_spoil_change(struct memory *memory, const struct caller *caller);
/* Lets go of a caller that is gone, once its queued requests have run. */
void scheduler_forget_caller(struct registry *registry, const struct caller *caller);
