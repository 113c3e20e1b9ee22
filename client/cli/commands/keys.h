/* The commands `key list`, `key recovery` and the rest of that group. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command key_commands[];
