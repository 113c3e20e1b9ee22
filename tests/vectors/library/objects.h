/* The sections on what the S3 gateway stores. */
#pragma once

#include "tests/vectors/library/values.h"

extern const struct section object_sections[];
