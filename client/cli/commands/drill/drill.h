/* The commands `drill run`, `drill leak` and the rest of that group. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command drill_commands[];
