/* The command `exposure`. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command exposure_commands[];
