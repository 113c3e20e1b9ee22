/* The vectors of the client's own files, which lie in $ISMR_HOME, and of recovery keys. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section home_sections[];
