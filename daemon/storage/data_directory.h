/* The daemon's directory: its lock, its format and the daemon's identity. */
#pragma once

#include "common/net/identity.h"

/* Makes whatever is missing, and locks the directory until `*lock`, a descriptor that starts as -1,
 * is closed. The caller wipes `identity`. */
MUST_USE status data_directory_open(const char *directory, int *lock, struct identity *identity,
                                    struct error *error);
