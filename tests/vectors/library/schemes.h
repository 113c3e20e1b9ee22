/* The vectors of updatable encryption, private retrieval and the VOPRF. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section scheme_sections[];
