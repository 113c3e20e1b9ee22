#include "common/base/thread.h"

#include <signal.h>

#include "common/base/bytes.h"

/* Far more than our functions need, because the host program's thread-local variables are taken out
 * of each thread's stack too. */
#define STACK_BYTES (4 * MIB)

int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument)
{
    pthread_attr_t attributes;
    int failure = pthread_attr_init(&attributes);
    if (failure != 0)
        return failure;
    failure = pthread_attr_setstacksize(&attributes, STACK_BYTES);
    if (failure == 0) {
        /* A fault whose signal is blocked kills the process without running its handler. */
        static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
        sigset_t blocked, before;
        sigfillset(&blocked);
        for (size_t i = 0; i < COUNT_OF(faults); i++)
            sigdelset(&blocked, faults[i]);
        pthread_sigmask(SIG_BLOCK, &blocked, &before);
        failure = pthread_create(thread, &attributes, run, argument);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    pthread_attr_destroy(&attributes);
    return failure;
}
