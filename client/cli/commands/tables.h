/* The commands `publish`, `share` and `lookup`. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command table_commands[];
