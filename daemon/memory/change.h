/* The requests that make up a two-phase change, as proto/wire.proto describes them. Everything here
 * runs as the memory's job. */
#pragma once

#include "daemon/memory/memory.h"

MUST_USE status change_begin(struct request *request);
/* Serves every Write in the memory's batch. `request` is the first. */
MUST_USE status change_write(struct request *request);
MUST_USE status change_prepare(struct request *request);
MUST_USE status change_commit(struct request *request);
MUST_USE status change_abort(struct request *request);

/* Discards any change. This can fail only for a prepared change, which must go durably. */
MUST_USE status change_discard(struct memory *memory, struct error *error);
/* Discards an unprepared change, and with it a memory that has never been committed. */
void change_abandon(struct memory *memory);
