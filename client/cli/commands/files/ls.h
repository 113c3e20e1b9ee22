/* `ismr ls`: lists a store for people or for scripts. */
#pragma once

#include "client/cli/parsing/arguments.h"

ismr_result run_ls(ismr *client, const struct invocation *line);
