/* Reconstruction (the paper's R) for the schemes in which honest answers are values of one
 * polynomial, whose value at zero is the wanted row. */
#pragma once

#include "common/pir/pir.h"

/* The most sets of `quorum` answers that one search looks at, and so about the most candidates
 * that `accept` sees in it. That is every set for up to 16 daemons, or for a quorum of up to 3. */
#define DECODE_BUDGET 16384

/* A pir_scheme's `reconstruct`. Daemon j answers at points[j], and these are distinct and not zero.
 * The polynomial's degree is below `quorum`. Candidates go to `accept` in order of the number of
 * answers that agree with them. On failure the row is zeros and nobody is blamed.
 *
 * If at least `quorum` of all the daemons are honest, `liars` holds no honest one, whatever the
 * others do and in whatever order the answers come. With `final` set, that promise also needs one
 * of two things: `quorum` honest daemons have answered, or the liars are no majority of the
 * daemons. */
MUST_USE status decode_answers(const struct pir_shape *shape, const uint8_t *points,
                               unsigned quorum, struct pir_decoding *decoding, struct error *error);
