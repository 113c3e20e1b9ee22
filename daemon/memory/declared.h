/* The matrix that a table's owner has declared, for which the daemon keeps a packing. */
#pragma once

#include "common/pir/pir.h"
#include "proto/wire.pb-c.h"

/* Sets `*scheme`, and all of `shape` that a daemon knows except its id. ERR_INVALID unless the
 * daemon can make that packing of `slots` slots. */
MUST_USE status declared_shape(const Ismr__Packing *declared, size_t slot_bytes, uint64_t slots,
                               const struct pir_scheme **scheme, struct pir_shape *shape,
                               struct error *error);
/* The size of that packing. It is 0 if `declared` is NULL, or declared_shape fails. */
uint64_t declared_bytes(const Ismr__Packing *declared, size_t slot_bytes, uint64_t slots);

/* As the scheme's `check_matrix`, for a shape whose batch came from a client too. */
MUST_USE status check_served_matrix(const struct pir_scheme *scheme, const struct pir_shape *shape,
                                    struct error *error);
