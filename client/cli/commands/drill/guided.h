/* The command `drill run`. */
#pragma once

#include "client/cli/parsing/arguments.h"

/* Plays a theft on a throwaway store, tells the story as it happens, and destroys the store. */
ismr_result run_guided_drill(ismr *client, const struct invocation *line);
