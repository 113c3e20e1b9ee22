/* A memory's directory: making it, loading it after any crash, and erasing it. Apart from
 * registry_load, these run in the lane. */
#pragma once

#include "daemon/memory/memory.h"

/* A passing failure at the start must not cost a memory its service until the next. */
#define LOAD_TRIES 3

/* Loads every memory, before the loop runs. One that will not load is logged and left out of
 * service. */
MUST_USE status registry_load(struct registry *registry, struct error *error);

/* Stores the keys durably, making the directory if need be. */
MUST_USE status memory_set_access(struct memory *memory, const struct access *access,
                                  struct error *error);
/* Removes one of the memory's LMDB files, not durably. */
MUST_USE status memory_remove_volume(const struct memory *memory, const char *file,
                                     struct error *error);
/* Makes the directory's renames and removals durable. */
MUST_USE status memory_sync(const struct memory *memory, struct error *error);
/* Ends any rotation, erases its files and clears NeedUpdate. */
MUST_USE status memory_end_update(struct memory *memory, struct error *error);
/* Forgets a change that would replace the memory. Its file stays. */
void memory_drop_draft(struct memory *memory);
/* Erases the memory durably. */
MUST_USE status memory_erase(struct memory *memory, struct error *error);
/* Clears NeedUpdate and stops the updater, but leaves their files. */
void memory_stop_update(struct memory *memory);
/* Makes a replacement that was swapped in durable, and erases what was meant for the old file. */
MUST_USE status memory_settle(struct memory *memory, struct error *error);
