/* The command that offers stores to S3's clients. */
#pragma once

#include "client/cli/parsing/command.h"

extern const struct command serve_commands[];
