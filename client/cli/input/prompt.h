/* What a command says before it waits for a person to type. */
#pragma once

#include <stdbool.h>

/* Asks whether to go ahead, after the caller has said what is at stake. Anything but yes is no. */
bool confirm(void);
/* If standard input is a terminal, says that the command now reads from it, and how to end that. */
void prompt_for_input(void);
