/* Plain reads of a store's slots, which pass on only those that are as the directory says. */
#pragma once

#include "client/lib/integrity/expectation.h"
#include "client/lib/integrity/trust.h"
#include "client/lib/store/slot_buffer.h"

/* Reads `slots` in the order listed, from one daemon, and from another if that one fails. Each span
 * has the whole of any extent that is to be checked in it, as far as the group goes. Once some
 * slots cannot be had, `sink` gets no more, and the result is ERR_CORRUPT. `task` names the work in
 * progress reports. */
MUST_USE status fetch_expected(struct memory *memory, struct trust *trust,
                               struct expectation *expectation, const struct spans *slots,
                               const char *task, slot_sink *sink, void *context,
                               struct error *error);
