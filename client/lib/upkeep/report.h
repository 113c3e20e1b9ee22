/* Turns a survey into the public report on a store or table. */
#pragma once

#include "client/lib/upkeep/checkup.h"

/* `tallies` has a checkup's findings for each server, or is NULL. `callback` may be NULL too. */
MUST_USE status report_send(const struct survey *survey, const struct tally *tallies,
                            ismr_report_fn *callback, void *context, struct error *error);
