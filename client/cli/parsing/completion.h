/* Tab completion. The scripts in deploy/completions reach it through `ismr __complete WORD...`. */
#pragma once

#include "client/cli/parsing/command.h"

/* Prints what may stand in place of the last word, one to a line, each with any description after a
 * tab. If it prints nothing, the shell completes a file name. */
void complete(const struct section *sections, size_t count, char **words);
