/* Loading the memories at the start, after a stop or any crash. */
#pragma once

#include "daemon/memory/registry.h"

/* How often a step of loading is tried. A passing failure of the disk or of malloc must not keep a
 * memory out of service until the next start. */
#define LOAD_TRIES 3

/* Loads every memory, before the event loop runs. One that will not load is logged and left out of
 * service. Fails if the bucket does. */
MUST_USE status load_memories(struct registry *registry, struct error *error);
/* Ends the loading of one memory: takes it out of service unless `result` is OK, and publishes its
 * facts. */
void load_conclude(struct memory *memory, status result, const struct error *error);
