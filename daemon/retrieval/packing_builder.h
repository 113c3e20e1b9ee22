/* Builds a packing. A table's is made in a lasting file, and taken from there when it is next
 * wanted. */
#pragma once

#include "daemon/retrieval/builder.h"

/* As hint_builder_advance. Only one thread at a time may call this. */
MUST_USE status packing_builder_advance(struct builder *builder, struct activity *activity,
                                        struct error *error);
