/* Runs in place of the program's main, and calls it. Starting a process and loading OpenSSL take
 * longer than a small command does, so with ISMR_FAULT_SERVE set, main is called for each line of
 * standard input. A line holds "fork" or "call", and then the arguments, with tabs between. The
 * command writes to the files "stdout" and "stderr", and its wait status is printed. */
#include "tests/faults/shim.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_ARGUMENTS 32
#define PATIENCE_SECONDS 60

typedef int main_fn(int argc, char **argv, char **environment);
static main_fn *real_main;

static void redirect(int fd, const char *path, int flags)
{
    int opened = open(path, flags, 0600);
    if (opened < 0 || dup2(opened, fd) < 0)
        abort();
    close(opened);
}

static int run_command(char *line, char **environment)
{
    char *argv[MAX_ARGUMENTS + 1] = {0};
    int argc = 0;
    line[strcspn(line, "\n")] = '\0';
    while (line && argc < MAX_ARGUMENTS)
        argv[argc++] = strsep(&line, "\t");
    redirect(STDIN_FILENO, "/dev/null", O_RDONLY);
    redirect(STDOUT_FILENO, "stdout", O_WRONLY | O_CREAT | O_TRUNC);
    redirect(STDERR_FILENO, "stderr", O_WRONLY | O_CREAT | O_TRUNC);
    /* ismr's main never closes the first descriptor that it opens. Find out which number that will
     * have, so as to close it afterwards. */
    int kept = dup(STDIN_FILENO);
    close(kept);
    alarm(PATIENCE_SECONDS);
    int code = real_main(argc, argv, environment);
    fflush(NULL);
    alarm(0);
    close(kept);
    return code;
}

static int serve(char **environment)
{
    FILE *commands = fdopen(dup(STDIN_FILENO), "r");
    int replies = dup(STDOUT_FILENO);
    for (char line[4096]; commands && fgets(line, sizeof line, commands);) {
        int status;
        if (strncmp(line, "call", 4) == 0) {
            status = W_EXITCODE(run_command(line, environment), 0);
        } else {
            pid_t child = fork();
            if (child == 0)
                _exit(run_command(line, environment));
            if (child < 0 || waitpid(child, &status, 0) < 0)
                abort();
        }
        dprintf(replies, "%d\n", status);
    }
    return EXIT_SUCCESS;
}

static int on_main(int argc, char **argv, char **environment)
{
    shim_start();
    return getenv("ISMR_FAULT_SERVE") ? serve(environment) : real_main(argc, argv, environment);
}

static int on_start(main_fn *entry, int argc, char **argv, void *init, void *fini,
                    void *loader_fini, void *stack)
{
    __typeof__(on_start) *start = (__typeof__(on_start) *)dlsym(RTLD_NEXT, "__libc_start_main");
    real_main = entry;
    return start(on_main, argc, argv, init, fini, loader_fini, stack);
}
REPLACES(__libc_start_main, on_start);
