/* The commands `status`, `verify`, `repair` and `destroy`, for stores and tables alike. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command upkeep_commands[];
