/* Writes that raise no signal. libismr is linked with --wrap, which sends each of its calls of
 * write, pwrite and ftruncate here, so that no caller has to remember. The signals are SIGPIPE and
 * SIGXFSZ. ismr and ismrd simply ignore them, which a library may not do to its host. */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <unistd.h>

ssize_t __real_write(int fd, const void *data, size_t size);
ssize_t __real_pwrite64(int fd, const void *data, size_t size, off_t offset);
int __real_ftruncate64(int fd, off_t size);
__typeof__(__real_ftruncate64) __wrap_ftruncate64;
__typeof__(__real_write) __wrap_write;
__typeof__(__real_pwrite64) __wrap_pwrite64;

/* The thread's signals before the write. */
struct signals {
    sigset_t blocked, pending;
};

static void block(struct signals *before)
{
    sigset_t both;
    sigemptyset(&both);
    sigaddset(&both, SIGPIPE);
    sigaddset(&both, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &both, &before->blocked);
    sigpending(&before->pending);
}

/* Takes away the signal `number` if the write raised it. */
static void absorb(int number, const struct signals *before)
{
    sigset_t wanted, left;
    siginfo_t taken;
    sigemptyset(&wanted);
    sigaddset(&wanted, number);
    if (TEMP_FAILURE_RETRY(sigtimedwait(&wanted, &taken, &(struct timespec){0})) != number)
        return;
    /* Raise the signal again if it was not the write's alone. The one that a write raises looks as
     * if this process had sent it, so any other is foreign. It also merges with one that was
     * already pending for this thread, which then must be put back; one that is pending for the
     * whole process stays apart. */
    sigpending(&left);
    bool foreign = taken.si_code != SI_USER || taken.si_pid != getpid();
    bool merged = sigismember(&before->pending, number) && !sigismember(&left, number);
    if (foreign || merged)
        raise(number);
}

static ssize_t unblock(const struct signals *before, ssize_t written, size_t size)
{
    int failure = errno;
    /* A pipe that breaks in the middle of a write raises the signal too, but the write returns a
     * short count rather than EPIPE. */
    if (written < 0 ? failure == EPIPE : (size_t)written < size)
        absorb(SIGPIPE, before);
    if (written < 0 && failure == EFBIG)
        absorb(SIGXFSZ, before);
    pthread_sigmask(SIG_SETMASK, &before->blocked, NULL);
    errno = failure;
    return written;
}

ssize_t __wrap_write(int fd, const void *data, size_t size)
{
    struct signals before;
    block(&before);
    return unblock(&before, __real_write(fd, data, size), size);
}

ssize_t __wrap_pwrite64(int fd, const void *data, size_t size, off_t offset)
{
    struct signals before;
    block(&before);
    return unblock(&before, __real_pwrite64(fd, data, size, offset), size);
}

int __wrap_ftruncate64(int fd, off_t size)
{
    struct signals before;
    block(&before);
    return (int)unblock(&before, __real_ftruncate64(fd, size), 0);
}
