#include "common/base/standard_streams.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#define STREAMS 3

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static unsigned long holds;
static struct {
    bool filled;
    struct stat info;
} placeholders[STREAMS];

static void lock(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

static void guard_forks(void)
{
    pthread_atfork(lock, unlock, unlock);
}

int placeholder_open(void)
{
    /* Opening /dev/stdin opens the descriptor's file afresh, and that must fail for a placeholder
     * too. It does if the placeholder refers to a symbolic link itself, as here. Without /proc,
     * names such as /dev/stdin do not work at all, and any file will do. */
    int fd = open("/proc/self", O_PATH | O_NOFOLLOW | O_CLOEXEC);
    return fd >= 0 ? fd : open("/", O_PATH | O_CLOEXEC);
}

static bool fill(void)
{
    for (int stream = 0; stream < STREAMS; stream++) {
        if (fcntl(stream, F_GETFD) >= 0)
            continue;
        /* Let open pick the lowest free descriptor. dup2 onto `stream` could close a file that
         * another thread has just opened there. */
        int fd = placeholder_open();
        if (fd < 0)
            return false;
        if (fd < STREAMS)
            placeholders[fd].filled = fstat(fd, &placeholders[fd].info) == 0;
        else
            close(fd);
    }
    return true;
}

static bool is_placeholder(int stream)
{
    struct stat info;
    return placeholders[stream].filled && fstat(stream, &info) == 0 &&
           (fcntl(stream, F_GETFL) & O_PATH) && info.st_dev == placeholders[stream].info.st_dev &&
           info.st_ino == placeholders[stream].info.st_ino;
}

static bool fill_if_held(unsigned more_holds)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, guard_forks);
    lock();
    holds += more_holds;
    bool filled = holds == 0 || fill();
    unlock();
    return filled;
}

bool standard_streams_hold(void)
{
    return fill_if_held(1);
}

bool standard_streams_refill(void)
{
    return fill_if_held(0);
}

void standard_streams_release(void)
{
    lock();
    holds--;
    for (int stream = 0; holds == 0 && stream < STREAMS; stream++) {
        if (is_placeholder(stream))
            close(stream);
        placeholders[stream].filled = false;
    }
    unlock();
}
