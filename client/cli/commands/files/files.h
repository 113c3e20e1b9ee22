/* The commands `put`, `get`, `ls`, `mv` and `rm`. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command file_commands[];
