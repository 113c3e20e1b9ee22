/* What the host has set, and the checks that it stays so. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fenv.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __x86_64__
#include <pmmintrin.h>
#endif

#include "tests/system/guest/host.h"

struct state {
    int rounding, traps, flags;
    unsigned vector_control;
    struct {
        int blocked;
        sighandler_t handler;
    } signals[SIGSYS];
};

static struct state remembered;
static bool closed[3];

static void observe(struct state *state)
{
    memset(state, 0, sizeof *state);
    state->rounding = fegetround();
    state->traps = fegetexcept();
    state->flags = fetestexcept(FE_ALL_EXCEPT);
#ifdef __x86_64__
    state->vector_control = _mm_getcsr();
#endif
    sigset_t blocked;
    REQUIRE(pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0);
    for (int number = 1; number < SIGSYS; number++) {
        struct sigaction action;
        REQUIRE(sigaction(number, NULL, &action) == 0);
        state->signals[number].blocked = sigismember(&blocked, number);
        state->signals[number].handler = action.sa_handler;
    }
}

static void shrink_default_stack(void)
{
    pthread_attr_t attributes;
    REQUIRE(pthread_attr_init(&attributes) == 0);
    REQUIRE(pthread_attr_setstacksize(&attributes, (size_t)PTHREAD_STACK_MIN) == 0);
    REQUIRE(pthread_attr_setguardsize(&attributes, 1 << 20) == 0);
    REQUIRE(pthread_setattr_default_np(&attributes) == 0);
}

bool settings_apply(const char *name)
{
    if (strcmp(name, "upward") == 0) {
        REQUIRE(fesetround(FE_UPWARD) == 0);
    } else if (strcmp(name, "downward") == 0) {
        REQUIRE(fesetround(FE_DOWNWARD) == 0);
    } else if (strcmp(name, "toward-zero") == 0) {
        REQUIRE(fesetround(FE_TOWARDZERO) == 0);
    } else if (strcmp(name, "traps") == 0) {
        feenableexcept(FE_ALL_EXCEPT); /* which some processors cannot do */
    } else if (strcmp(name, "flush") == 0) {
#ifdef __x86_64__
        _mm_setcsr(_mm_getcsr() | _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON);
#endif
    } else if (strcmp(name, "tiny-threads") == 0) {
        shrink_default_stack();
    } else if (strncmp(name, "close=", 6) == 0) {
        for (const char *digit = name + 6; *digit; digit++) {
            closed[*digit - '0'] = true;
            close(*digit - '0');
        }
    } else {
        return false;
    }
    return true;
}

void settings_remember(void)
{
    observe(&remembered);
}

void settings_check(void)
{
    struct state now;
    observe(&now);
    REQUIRE(now.rounding == remembered.rounding && now.traps == remembered.traps);
    REQUIRE(now.flags == remembered.flags && now.vector_control == remembered.vector_control);
    for (int number = 1; number < SIGSYS; number++) {
        REQUIRE(now.signals[number].blocked == remembered.signals[number].blocked);
        REQUIRE(now.signals[number].handler == remembered.signals[number].handler);
    }
    for (int fd = 0; fd < 3; fd++) {
        char byte = 'x';
        REQUIRE(!closed[fd] || (write(fd, &byte, 1) == -1 && errno == EBADF));
        REQUIRE(!closed[fd] || (read(fd, &byte, 1) == -1 && errno == EBADF));
    }
}

/* A thread that is ending has no status, or one that counts no threads and shows no signals. */
static void require_deaf(const char *thread)
{
    char path[300], status[4096] = {0};
    snprintf(path, sizeof path, "/proc/self/task/%s/status", thread);
    int fd = open(path, O_RDONLY);
    if (fd < 0)
        return;
    if (read(fd, status, sizeof status - 1) > 0 && !strstr(status, "Threads:\t0\n")) {
        const char *line = strstr(status, "SigBlk:");
        REQUIRE(line != NULL);
        unsigned long long blocked = strtoull(line + strlen("SigBlk:"), NULL, 16);
        const int some[] = {SIGINT, SIGTERM, SIGALRM, SIGCHLD, SIGUSR1, SIGRTMAX};
        for (size_t i = 0; i < sizeof some / sizeof some[0]; i++)
            REQUIRE(blocked >> (some[i] - 1) & 1);
    }
    close(fd);
}

unsigned library_threads(void)
{
    unsigned count = 0;
    DIR *tasks = opendir("/proc/self/task");
    REQUIRE(tasks != NULL);
    for (struct dirent *task; (task = readdir(tasks));) {
        long id = strtol(task->d_name, NULL, 10);
        if (id != 0 && id != getpid() && id != gettid()) {
            require_deaf(task->d_name);
            count++;
        }
    }
    closedir(tasks);
    return count;
}

/* Libraries run code both at a fork and at an exit, so each generation does both. */
static void check_descendants(unsigned generations)
{
    for (int fd = 0; fd < 3; fd++)
        REQUIRE((fcntl(fd, F_GETFD) == -1) == closed[fd]);
    if (generations == 0)
        return;
    pid_t child = fork();
    if (child == 0) {
        check_descendants(generations - 1);
        exit(0);
    }
    int outcome;
    REQUIRE(child > 0 && waitpid(child, &outcome, 0) == child && outcome == 0);
}

void settings_check_afterwards(void)
{
    settings_check();
    check_descendants(closed[0] || closed[1] || closed[2] ? 2 : 0);
}
