/* An exposure report's epochs, drawn on standard output. */
#pragma once

#include "client/lib/ismr.h"

/* In a long history, neighbouring epochs that look alike share a column. */
void timeline_print(const ismr_exposure_report *report);
