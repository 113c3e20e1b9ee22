/* The commands `id` and `help`. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command client_commands[];
