/* Makes parts of a packing from segments in a bucket. A part needs some columns of every row, so
 * the whole memory passes through the cache, and only those columns are kept. */
#pragma once

#include "daemon/retrieval/task.h"

/* A part's record is its spans, end to end, and then zeros up to this size. */
size_t part_record_bytes(const struct pir_scheme *scheme, const struct pir_shape *shape);
/* Copies a part from its record into the packing. */
void part_place(const struct pir_scheme *scheme, const struct pir_shape *shape, size_t part,
                const uint8_t *record, uint8_t *packing);
/* How many of these parts, from the first on, are made in one pass over the memory. Neighbours that
 * read the same columns share their room. */
size_t parts_in_one_pass(const struct options *options, const struct task_matrix *matrix,
                         const uint64_t *parts, size_t count);
/* How many threads may make parts side by side, for the scratch space that each needs. */
unsigned part_threads(const struct options *options, const struct pir_scheme *scheme,
                      const struct pir_shape *shape);

/* For a PackParts that has been examined. */
MUST_USE status make_parts_of(const struct performer *performer, const Ismr__Task *task,
                              const struct task_matrix *matrix, struct error *error);
