#include "client/lib/local/command.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>

#include "common/base/scope.h"

/* Gives 0 or an error number. The command gets signals as any program does, whichever ones its
 * caller ignores or blocks. */
static int spawn(pid_t *child, const char *text, int output)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none, ignored;
    sigemptyset(&none);
    sigemptyset(&ignored);
    sigaddset(&ignored, SIGPIPE);
    sigaddset(&ignored, SIGXFSZ);
    int failure = posix_spawn_file_actions_init(&actions);
    if (failure)
        return failure;
    if (!(failure = posix_spawnattr_init(&attributes))) {
        posix_spawnattr_setsigmask(&attributes, &none);
        posix_spawnattr_setsigdefault(&attributes, &ignored);
        posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
        if (!(failure = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO)))
            failure = posix_spawn(child, "/bin/sh", &actions, &attributes,
                                  (char *[]){"sh", "-c", (char *)text, NULL}, environ);
        posix_spawnattr_destroy(&attributes);
    }
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

status command_start(struct command *command, const char *text, struct error *error)
{
    int ends[2];
    pid_t child = 0;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot make a pipe");
    int failure = spawn(&child, text, ends[1]);
    close(ends[1]);
    if (failure) {
        close(ends[0]);
        errno = failure;
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot run the command");
    }
    *command = (struct command){child, ends[0]};
    return OK;
}

status command_finish(struct command *command, struct observer *observer, struct error *error)
{
    int outcome;
    pid_t ended;
    while ((ended = waitpid(command->child, &outcome, 0)) < 0 && errno == EINTR)
        TRY(observer_poll(observer, error));
    int failure = errno;
    close_fd(&command->output);
    command->child = 0;
    errno = failure;
    if (ended < 0)
        return FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot tell how the command ended");
    if (WIFSIGNALED(outcome))
        return FAIL(error, ERR_UNAVAILABLE,
                    "the command was killed by signal %d, so its output was not stored",
                    WTERMSIG(outcome));
    if (WEXITSTATUS(outcome) != 0)
        return FAIL(error, ERR_UNAVAILABLE,
                    "the command exited with %d, so its output was not stored",
                    WEXITSTATUS(outcome));
    return OK;
}

void command_end(struct command *command)
{
    if (command->child == 0)
        return;
    close_fd(&command->output);
    kill(command->child, SIGKILL);
    TEMP_FAILURE_RETRY(waitpid(command->child, NULL, 0));
    command->child = 0;
}
