/* The vectors of keys as text, URLs, messages and frames. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section connection_sections[];
