/* Decides what a memory's job does next. Requests that alter the memory run one at a time and in
 * order, and the end of a rotation takes its turn among them. For the event loop alone. */
#pragma once

#include "daemon/memory/registry.h"

/* Queues the request. When its turn comes its rights are checked again, `request->alter` runs on a
 * worker thread, and it is answered. */
void scheduler_submit(struct request *request);
/* Starts whatever is due, unless the memory's job is under way. */
void scheduler_advance(struct memory *memory);
/* Has a rotation go on at once, even if it has stalled. */
void scheduler_resume(struct memory *memory);
/* Call this several times a second. It starts compactions, and tries again what has stalled. */
void scheduler_tick(struct registry *registry);
/* Marks the caller's open change, if it has one here, to be abandoned. This is for when one of its
 * requests was refused, since a change that lacks a Write must never be prepared. */
void scheduler_spoil_change(struct memory *memory, const struct caller *caller);
/* For a caller whose connection has ended: once its queued requests have run, abandons its
 * unprepared changes, and lets go of the caller. */
void scheduler_forget_caller(struct registry *registry, const struct caller *caller);
