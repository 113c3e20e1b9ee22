/* The vectors of what a daemon and its workers exchange. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section worker_sections[];
