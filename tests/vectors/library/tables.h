/* The vectors of a table's descriptor, keys, manifest, rows and entries. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section table_sections[];
