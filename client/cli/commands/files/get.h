/* `ismr get`: fetches to a path, a pipe or a terminal. */
#pragma once

#include "client/cli/parsing/arguments.h"

ismr_result run_get(ismr *client, const struct invocation *line);
