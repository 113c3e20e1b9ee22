#include "common/base/parallel.h"

#include <errno.h>
#include <semaphore.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

#include <uv.h>

#include "common/base/bytes.h"
#include "common/base/thread.h"

/* A thread that sleeps until it is offered a loop. It takes the offer by clearing it. */
struct assistant {
    pthread_t thread;
    sem_t wake, finished;
    _Atomic(struct parallel *) offer;
    atomic_bool dismissed;
    struct assistant *next;
};

/* The assistants that are between loops. After parallel_keep_threads the whole process shares one
 * list, and until then each thread has its own. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static bool keeping;
static struct assistant *kept;
static _Thread_local struct assistant *held;
static _Thread_local unsigned holds;

unsigned parallel_workers(void)
{
    return (unsigned)min64(uv_available_parallelism(), MAX_WORKERS);
}

static void work(struct parallel *loop)
{
    unsigned worker = loop->next_worker++;
    for (size_t index; (index = loop->next_index++) < loop->count;)
        loop->body(loop->context, worker, index);
}

static void *assist(void *argument)
{
    struct assistant *self = argument;
    while (!self->dismissed) {
        TEMP_FAILURE_RETRY(sem_wait(&self->wake));
        struct parallel *loop = atomic_exchange(&self->offer, NULL);
        if (loop) {
            work(loop);
            sem_post(&self->finished);
        }
    }
    return NULL;
}

static struct assistant *pop(struct assistant **list)
{
    struct assistant *first = *list;
    if (first)
        *list = first->next;
    return first;
}

static void lock(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

/* Only the thread that forks lives on in the child. */
static void forget_assistants(void)
{
    while (kept)
        free(pop(&kept));
    while (held)
        free(pop(&held));
    unlock();
}

static void guard_forks(void)
{
    pthread_atfork(lock, unlock, forget_assistants);
}

/* An idle assistant, or else a new one, or else NULL. */
static struct assistant *engage(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, guard_forks);
    lock();
    struct assistant *assistant = pop(keeping ? &kept : &held);
    unlock();
    if (assistant)
        return assistant;

    assistant = calloc(1, sizeof *assistant);
    if (assistant && sem_init(&assistant->wake, 0, 0) == 0 &&
        sem_init(&assistant->finished, 0, 0) == 0 &&
        thread_start(&assistant->thread, assist, assistant) == 0)
        return assistant;
    free(assistant);
    return NULL;
}

static void disengage(struct assistant *assistant)
{
    /* An offer that is still open is withdrawn, so a thread that got no processor delays nobody. */
    if (!atomic_exchange(&assistant->offer, NULL))
        TEMP_FAILURE_RETRY(sem_wait(&assistant->finished));
    lock();
    struct assistant **idle = keeping ? &kept : &held;
    assistant->next = *idle;
    *idle = assistant;
    unlock();
}

void parallel_start(struct parallel *loop, unsigned workers, size_t count,
                    void (*body)(void *context, unsigned worker, size_t index), void *context)
{
    *loop = (struct parallel){.body = body, .context = context, .count = count};
    struct assistant *assistant;
    parallel_hold();
    for (size_t wanted = min64(min64(workers, MAX_WORKERS), count);
         wanted > 1 && (assistant = engage()); wanted--) {
        assistant->next = loop->team;
        loop->team = assistant;
        assistant->offer = loop;
        sem_post(&assistant->wake);
    }
}

void parallel_finish(struct parallel *loop)
{
    if (!loop->body)
        return;
    work(loop);
    while (loop->team)
        disengage(pop(&loop->team));
    loop->body = NULL;
    parallel_release();
}

void parallel_for(unsigned workers, size_t count,
                  void (*body)(void *context, unsigned worker, size_t index), void *context)
{
    struct parallel loop;
    parallel_start(&loop, workers, count, body, context);
    parallel_finish(&loop);
}

void parallel_hold(void)
{
    holds++;
}

void parallel_release(void)
{
    if (--holds > 0)
        return;
    for (struct assistant *assistant = held; assistant; assistant = assistant->next) {
        assistant->dismissed = true;
        sem_post(&assistant->wake);
    }
    while (held) {
        pthread_join(held->thread, NULL);
        free(pop(&held));
    }
}

void parallel_keep_threads(void)
{
    lock();
    keeping = true;
    unlock();
}
