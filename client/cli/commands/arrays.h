/* The commands `write` and `read`, for a store that is an array of slots. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command array_commands[];
