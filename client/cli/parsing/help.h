/* Help, and suggestions for mistyped words, drawn from the table of commands. */
#pragma once

#include <stdio.h>

#include "client/cli/parsing/command.h"

/* Lists the commands of a group or, for NULL, all of them. */
void help_overview(const struct section *sections, FILE *to, const char *group);
void help_command(const struct command *command);
/* Prints the usage line and a pointer to the help, to follow a complaint. `command` may be NULL. */
void help_usage(const struct command *command);

/* Complains of an unknown command, and suggests one. `second` may be NULL. */
ismr_result complain_of_command(const struct section *sections, const char *first,
                                const char *second);
/* The flag nearest to the first `size` bytes of `word`, or NULL if none is near. */
const char *suggest_flag(const struct command *command, const char *word, size_t size);
