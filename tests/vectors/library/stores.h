/* The vectors of a store's seals, directory and pages. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section store_sections[];
