/* The commands `create` and `rotate`. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command store_commands[];
