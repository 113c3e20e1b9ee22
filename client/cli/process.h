/* Signals, core dumps and the standard streams. */
#pragma once

#include <stdbool.h>

/* Forbids core dumps, tunes malloc, and makes the first SIGINT, SIGTERM or SIGHUP a request to
 * stop. The second kills. */
void process_start(void);
bool process_interrupted(void);
/* Dies of the signal that was caught, so that a calling shell stops too. */
void process_die(void);
/* Whether standard output is a pipe that nobody reads any more. */
bool process_output_closed(void);
/* For a server, to which a signal is the normal end: sleeps until one has come, or for `seconds`,
 * and says whether one has. It then no longer counts as an interruption. */
bool process_await_stop(unsigned seconds);
