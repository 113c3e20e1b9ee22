/* Builds a hint. A table's hint is also saved on disk, and taken from there when it is next wanted.
 */
#pragma once

#include "daemon/retrieval/builder.h"

/* Computes the next piece, or finds the whole on disk. ERR_NOT_FOUND if the slots have changed. For
 * a worker thread; those that help it enter `activity`. */
MUST_USE status hint_builder_advance(struct builder *builder, struct activity *activity,
                                     struct error *error);
