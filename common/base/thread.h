/* Threads whose stack size and signal mask do not depend on the program that hosts the library. */
#pragma once

#include <pthread.h>

/* As pthread_create. The thread has an ample stack, whatever the default size or RLIMIT_STACK, and
 * takes no signal but those of its own faults. */
int thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument);
