#include "tests/faults/shim.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    WAITING,
    DECIDING,
    FIRED
};

/* Which call to spoil, and how. It is mapped from a file and shared with rig.py, which may arm it
 * and disarm it while the program runs. */
struct plan {
    _Atomic uint32_t calls; /* the kinds of call that count; 0 disarms */
    _Atomic uint32_t seen, state;
    uint32_t action, nth;
    char suffix[64];        /* only calls on a path with this ending count */
    _Atomic uint32_t holds; /* unless 0, a daemon's rewrites wait before they make a file */
    _Atomic uint32_t room;  /* unless 0, the bytes that every disk claims to have free */
};

static struct plan *plan;
static int trace = -1;
static const char *name;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static const char *setting(const char *variable)
{
    const char *value = getenv(variable);
    if (!value)
        abort();
    return value;
}

void shim_start(void)
{
    name = setting("ISMR_FAULT_NAME");
    trace = open(setting("ISMR_FAULT_TRACE"), O_WRONLY | O_APPEND | O_CLOEXEC);
    int fd = open(setting("ISMR_FAULT_PLAN"), O_RDWR | O_CLOEXEC);
    void *map = mmap(NULL, sizeof *plan, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (trace < 0 || map == MAP_FAILED)
        abort();
    close(fd);
    plan = map;
}

static bool ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text), tail = strlen(suffix);
    return length >= tail && strcmp(text + length - tail, suffix) == 0;
}

static bool is_rewriting(void)
{
    char thread[16] = "";
    prctl(PR_GET_NAME, thread);
    return strcmp(thread, "ismrd rewrite") == 0;
}

/* True from the saving of a token until the index enters its epoch. A rewrite in that time is a
 * compaction, which the rotation waits for, so it must not be held up. */
static atomic_bool entering_epoch;

static void follow_rotation(enum call call, const char *path)
{
    if (call == CALL_RENAME && ends_with(path, "/token.new"))
        entering_epoch = true;
    if (call == CALL_SYNC && ends_with(path, "-wal") && !is_rewriting())
        entering_epoch = false;
}

enum action shim_point(enum call call, const char *path)
{
    follow_rotation(call, path);
    if (!plan || !(plan->calls & call) || !ends_with(path, plan->suffix))
        return ACTION_NONE;
    if (++plan->seen != plan->nth)
        return plan->state == FIRED && plan->action == ACTION_FULL ? ACTION_FULL : ACTION_NONE;
    /* rig.py clears `calls` and then waits for as long as the state is DECIDING. So it always
     * learns whether the fault fired, even if it disarms at this very moment. */
    plan->state = DECIDING;
    bool armed = plan->calls != 0;
    plan->state = armed ? FIRED : WAITING;
    if (!armed)
        return ACTION_NONE;
    shim_trace("fault\t%s\t%u", path, call);
    return plan->action;
}

unsigned shim_room(void)
{
    return plan ? plan->room : 0;
}

static bool has_token_beside(const char *segment)
{
    char token[PATH_MAX];
    const char *slash = strrchr(segment, '/');
    snprintf(token, sizeof token, "%.*s/token", slash ? (int)(slash - segment) : 0, segment);
    return access(token, F_OK) == 0;
}

void shim_hold(const char *path)
{
    while (plan && plan->holds && is_rewriting() && has_token_beside(path) && !entering_epoch)
        usleep(1000);
}

/* Each event follows a line that says which thread it is of. */
void shim_trace(const char *format, ...)
{
    if (!plan)
        return;
    int saved = errno;
    char line[2048];
    va_list arguments;
    va_start(arguments, format);
    size_t length = (size_t)snprintf(line, sizeof line, "%s\tthread\t%d\t%d\t%d\n%s\t", name,
                                     getpid(), gettid(), is_rewriting(), name);
    length += (size_t)vsnprintf(line + length, sizeof line - length, format, arguments);
    va_end(arguments);
    if (length >= sizeof line)
        abort();
    line[length] = '\n';
    syscall(SYS_write, trace, line, length + 1);
    errno = saved;
}

void shim_lock(void)
{
    pthread_mutex_lock(&lock);
}

void shim_unlock(void)
{
    pthread_mutex_unlock(&lock);
}

void shim_die(void)
{
    for (;;)
        kill(getpid(), SIGKILL);
}
