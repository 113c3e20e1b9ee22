/* Runs a memory's rewrites in the background: the sweep of a rotation, and compaction. They go on
 * beside the memory's job, so no request waits for them. For the event loop alone. */
#pragma once

#include "daemon/memory/registry.h"

/* Starts the lanes that have work. `done` is the end of each one's job, and calls upkeep_collect.
 */
void upkeep_advance(struct memory *memory, void (*done)(struct job *job));
/* Takes the result of a lane's job, and gives its memory. The caller releases that. */
struct memory *upkeep_collect(struct job *job);
/* Has the lanes look for work at the next upkeep_advance. */
void upkeep_rouse(struct memory *memory);

/* Whether all that is left of the memory's rotation is to end it. */
bool upkeep_has_swept(const struct memory *memory);
/* Notes a failure, after which the lanes pause for some seconds. NULL ends any pause. */
void upkeep_stall(struct memory *memory, const struct error *error);
