/* A shell command whose output is read. It has the caller's standard input and error. */
#pragma once

#include <sys/types.h>

#include "client/lib/observer.h"

/* All zeros is one that is not running. */
struct command {
    pid_t child;
    int output;
};

MUST_USE status command_start(struct command *command, const char *text, struct error *error);
/* Waits for it, and fails unless it exits with 0. */
MUST_USE status command_finish(struct command *command, struct observer *observer,
                               struct error *error);
/* Kills it, if it still runs. Suits SCOPED. */
void command_end(struct command *command);
