#include "daemon/storage/guard.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>

static struct sigaction earlier;
static _Thread_local sigjmp_buf *volatile guard;

static void on_fault(int number, siginfo_t *info, void *machine)
{
    bool sent = info->si_code <= 0;
    if (!sent && guard) {
        /* Restore the signal mask here. Having sigsetjmp save it would cost every guard a system
         * call. */
        pthread_sigmask(SIG_SETMASK, &((ucontext_t *)machine)->uc_sigmask, NULL);
        siglongjmp(*guard, 1);
    }
    /* No guard is active, or another process sent the signal. Put the earlier handler back: a
     * faulting instruction then faults again on return, and a sent signal is raised again. */
    sigaction(number, &earlier, NULL);
    if (sent)
        raise(number);
}

static void install(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    sigaction(SIGBUS, &action, &earlier);
}

bool guard_run(status (*body)(void *context, struct error *error), void *context, status *result,
               struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, install);

    sigjmp_buf here, *outer = guard;
    if (sigsetjmp(here, 0) != 0) {
        guard = outer;
        return false;
    }
    guard = &here;
    *result = body(context, error);
    guard = outer;
    return true;
}
