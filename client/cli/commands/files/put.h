/* `ismr put`: stores a file, a tree or a stream, and says what it did. */
#pragma once

#include "client/cli/parsing/arguments.h"

ismr_result run_put(ismr *client, const struct invocation *line);
