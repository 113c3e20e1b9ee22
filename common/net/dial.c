#include "common/net/dial.h"

#include <errno.h>
#include <stdbool.h>

#include "common/base/scope.h"
#include "common/base/thread.h"

#define MAX_ADDRESSES 16
#define HEAD_START_MS 250

struct addresses {
    int failure; /* from getaddrinfo */
    unsigned count;
    struct sockaddr_storage list[MAX_ADDRESSES];
};

struct watch {
    uv_poll_t poll;
    int fd;
    bool open;
};

struct dial {
    dial_fn *done;
    void *context;
    struct addresses addresses;
    unsigned tried, waiting, handles;
    int failure; /* the errno of the latest attempt */
    uv_timer_t timer;
    struct watch lookup, attempts[MAX_ADDRESSES];
};

static void look_up(const struct endpoint *endpoint, int flags, struct addresses *addresses)
{
    struct addrinfo *found;
    *addresses = (struct addresses){.failure = endpoint_lookup(endpoint, flags, &found)};
    if (addresses->failure != 0)
        return;
    for (struct addrinfo *at = found; at && addresses->count < MAX_ADDRESSES; at = at->ai_next)
        memcpy(&addresses->list[addresses->count++], at->ai_addr, at->ai_addrlen);
    freeaddrinfo(found);
}

/* The lookup of a host name cannot be cancelled, and libuv's would hold the loop open until it
 * ended. So it runs on a thread that shares nothing with the dial but a socket pair. */
struct question {
    struct endpoint endpoint;
    int fd;
};

static void *answer(void *argument)
{
    struct question *question = argument;
    struct addresses addresses;
    look_up(&question->endpoint, 0, &addresses);
    send(question->fd, &addresses, sizeof addresses, MSG_NOSIGNAL);
    close(question->fd);
    free(question);
    return NULL;
}

/* Returns 0 and the socket on which the answer will come, or an errno. */
static int ask(const struct endpoint *endpoint, int *fd)
{
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) != 0)
        return errno;
    int failure = ENOMEM;
    struct question *question = malloc(sizeof *question);
    if (question) {
        *question = (struct question){*endpoint, pair[1]};
        pthread_t thread;
        failure = thread_start(&thread, answer, question);
        if (failure == 0) {
            pthread_detach(thread);
            *fd = pair[0];
            return 0;
        }
    }
    free(question);
    close(pair[0]);
    close(pair[1]);
    return failure;
}

static void on_closed(uv_handle_t *handle)
{
    struct dial *dial = handle->data;
    if (--dial->handles == 0)
        free(dial);
}

/* Takes over `fd`. Returns 0 or an errno. */
static int watch_start(struct dial *dial, struct watch *watch, int fd, int events, uv_poll_cb ready)
{
    int failure = uv_poll_init(dial->timer.loop, &watch->poll, fd);
    if (failure != 0) {
        close(fd);
        return -failure;
    }
    watch->poll.data = dial;
    watch->fd = fd;
    watch->open = true;
    dial->handles++;
    dial->waiting++;
    uv_poll_start(&watch->poll, events, ready);
    return 0;
}

/* Stops watching, and returns the socket, which the caller then owns. */
static int watch_stop(struct dial *dial, struct watch *watch)
{
    uv_close((uv_handle_t *)&watch->poll, on_closed);
    watch->open = false;
    dial->waiting--;
    return watch->fd;
}

void dial_cancel(struct dial *dial)
{
    if (!dial)
        return;
    if (dial->lookup.open)
        close(watch_stop(dial, &dial->lookup));
    for (unsigned i = 0; i < dial->tried; i++)
        if (dial->attempts[i].open)
            close(watch_stop(dial, &dial->attempts[i]));
    uv_close((uv_handle_t *)&dial->timer, on_closed);
}

static void finish(struct dial *dial, int fd)
{
    struct error why;
    if (dial->addresses.failure != 0)
        error_set(&why, ERR_UNAVAILABLE, 0, "cannot find the host: %s",
                  gai_strerror(dial->addresses.failure));
    else
        error_set(&why, ERR_UNAVAILABLE, dial->failure, "cannot connect");
    dial_cancel(dial);
    dial->done(dial->context, fd, &why);
}

static void try_next(uv_timer_t *timer);

static void on_connected(uv_poll_t *poll, int result, int events)
{
    (void)events;
    struct dial *dial = poll->data;
    int fd = watch_stop(dial, (struct watch *)poll), failure = 0;
    socklen_t size = sizeof failure;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &failure, &size) == 0 && failure == 0 && result == 0) {
        finish(dial, fd);
        return;
    }
    close(fd);
    dial->failure = failure ? failure : ECONNABORTED;
    try_next(&dial->timer);
}

static int attempt(struct dial *dial, unsigned index)
{
    const struct sockaddr_storage *address = &dial->addresses.list[index];
    int fd = socket(address->ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    if (connect(fd, (const struct sockaddr *)address, sizeof *address) == 0 || errno == EINPROGRESS)
        return watch_start(dial, &dial->attempts[index], fd, UV_WRITABLE, on_connected);
    int failure = errno;
    close(fd);
    return failure;
}

static void try_next(uv_timer_t *timer)
{
    struct dial *dial = timer->data;
    while (dial->tried < dial->addresses.count) {
        int failure = attempt(dial, dial->tried++);
        if (failure == 0) {
            uv_timer_start(timer, try_next, HEAD_START_MS, 0);
            return;
        }
        dial->failure = failure;
    }
    if (dial->waiting == 0)
        finish(dial, -1);
}

static void on_answer(uv_poll_t *poll, int result, int events)
{
    (void)result, (void)events;
    struct dial *dial = poll->data;
    int fd = watch_stop(dial, &dial->lookup);
    if (recv(fd, &dial->addresses, sizeof dial->addresses, 0) != sizeof dial->addresses)
        dial->addresses = (struct addresses){.failure = EAI_AGAIN};
    close(fd);
    try_next(&dial->timer);
}

status dial_start(struct dial **dial, uv_loop_t *loop, const struct endpoint *endpoint,
                  dial_fn *done, void *context, struct error *error)
{
    struct dial *made = *dial = calloc(1, sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    made->done = done;
    made->context = context;
    uv_timer_init(loop, &made->timer);
    made->timer.data = made;
    made->handles = 1;

    look_up(endpoint, AI_NUMERICHOST, &made->addresses);
    if (made->addresses.failure == 0) {
        uv_timer_start(&made->timer, try_next, 0, 0);
        return OK;
    }
    int fd = -1, failure = ask(endpoint, &fd);
    if (failure == 0)
        failure = watch_start(made, &made->lookup, fd, UV_READABLE, on_answer);
    if (failure == 0)
        return OK;
    dial_cancel(made);
    *dial = NULL;
    error_set(error, ERR_UNAVAILABLE, failure, "cannot look the host up");
    return ERR_UNAVAILABLE;
}
