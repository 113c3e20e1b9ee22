#include "daemon/storage/guard.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>

static const int faults[] = {SIGBUS, SIGSEGV, SIGFPE};
#define FAULTS (sizeof faults / sizeof faults[0])

static struct sigaction earlier[FAULTS];
static _Thread_local sigjmp_buf *volatile innermost;

void guard_escape(void)
{
    if (innermost)
        siglongjmp(*innermost, 1);
}

static void on_fault(int number, siginfo_t *info, void *machine)
{
    bool sent = info->si_code <= 0;
    if (!sent && innermost) {
        /* Restore the signal mask here. Having sigsetjmp save it would cost every guard a system
         * call. */
        pthread_sigmask(SIG_SETMASK, &((ucontext_t *)machine)->uc_sigmask, NULL);
        guard_escape();
    }
    /* No guard is active, or another process sent the signal. Put the earlier handlers back: a
     * faulting instruction then faults again on return, and a sent signal is raised again. */
    for (size_t i = 0; i < FAULTS; i++)
        sigaction(faults[i], &earlier[i], NULL);
    if (sent)
        raise(number);
}

static void install(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    for (size_t i = 0; i < FAULTS; i++)
        sigaction(faults[i], &action, &earlier[i]);
}

bool guard_run(void (*body)(void *context), void *context)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, install);

    sigjmp_buf here;
    sigjmp_buf *outer = innermost;
    if (sigsetjmp(here, 0) != 0) {
        innermost = outer;
        return false;
    }
    innermost = &here;
    body(context);
    innermost = outer;
    return true;
}
