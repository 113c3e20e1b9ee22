#include "client/cli/input/prompt.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"

bool confirm(void)
{
    char answer[64];
    fputs("Go ahead? [y/N] ", stderr);
    fflush(stderr);
    if (!fgets(answer, sizeof answer, stdin)) {
        fputc('\n', stderr);
        return false;
    }
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0;
}

void prompt_for_input(void)
{
    if (!isatty(STDIN_FILENO))
        return;
    progress_disable();
    say("reading from the terminal; end with Ctrl-D");
}
