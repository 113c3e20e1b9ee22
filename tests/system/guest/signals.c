/* Writes that would raise a signal. The store "s" holds "large", which is more than a pipe takes.
 */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/system/guest/host.h"

static void expect_failure(int fd, const char *reason)
{
    EXPECT(ISMR_UNAVAILABLE, ismr_get_fd(client, "s", "large", fd, NULL));
    REQUIRE(strstr(ismr_error(client), reason) != NULL);
    close(fd);
}

static void write_to_closed_pipe(void)
{
    int ends[2];
    REQUIRE(pipe(ends) == 0 && close(ends[0]) == 0);
    expect_failure(ends[1], "Broken pipe");
}

static void write_to_closed_socket(void)
{
    int ends[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && close(ends[0]) == 0);
    expect_failure(ends[1], "Broken pipe");
}

/* The reader leaves in the middle of a write. */
static void write_to_closing_pipe(void)
{
    int ends[2], outcome;
    REQUIRE(pipe(ends) == 0);
    pid_t reader = fork();
    if (reader == 0)
        _exit(read(ends[0], &(char){0}, 1) != 1);
    REQUIRE(reader > 0 && close(ends[0]) == 0);
    expect_failure(ends[1], "Broken pipe");
    REQUIRE(waitpid(reader, &outcome, 0) == reader && outcome == 0);
}

static void write_past_the_limit(void)
{
    struct rlimit usual;
    REQUIRE(getrlimit(RLIMIT_FSIZE, &usual) == 0);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){10, usual.rlim_max}) == 0);
    expect_failure(open("cut", O_WRONLY | O_CREAT | O_TRUNC, 0600), "File too large");
    EXPECT(ISMR_UNAVAILABLE, ismr_get(client, "s", "large", "got", NULL));
    EXPECT(ISMR_UNAVAILABLE, ismr_create(client, "t", &(ismr_store_options){.servers = servers}));
    REQUIRE(setrlimit(RLIMIT_FSIZE, &usual) == 0);
}

/* `state` is "fatal", "blocked", or blocked and already pending for the "thread" or the "process",
 * for which the program must have been started with the signal blocked. */
static void provoke(int number, const char *state, void (*write_badly)(void))
{
    bool for_thread = strcmp(state, "thread") == 0, for_process = strcmp(state, "process") == 0;
    sigset_t one;
    REQUIRE(sigemptyset(&one) == 0 && sigaddset(&one, number) == 0);
    REQUIRE(signal(number, SIG_DFL) != SIG_ERR);
    REQUIRE(pthread_sigmask(strcmp(state, "fatal") ? SIG_BLOCK : SIG_UNBLOCK, &one, NULL) == 0);
    REQUIRE(!for_thread || raise(number) == 0);
    REQUIRE(!for_process || kill(getpid(), number) == 0);
    settings_remember();
    write_badly();
    int pending = 0;
    while (sigtimedwait(&one, NULL, &(struct timespec){0}) == number)
        pending++;
    REQUIRE(pending == (for_thread || for_process));
}

void scene_broken_pipe(const char *state)
{
    provoke(SIGPIPE, state, write_to_closed_pipe);
    provoke(SIGPIPE, state, write_to_closed_socket);
    provoke(SIGPIPE, state, write_to_closing_pipe);
}

void scene_file_limit(const char *state)
{
    provoke(SIGXFSZ, state, write_past_the_limit);
}
