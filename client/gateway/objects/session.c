#include "client/gateway/objects/session.h"

#include <stdlib.h>

#include <sodium.h>

#define USED_STACK_BYTES (128 * KIB) /* the most that the library needs */

struct session *session_open(const struct home *home)
{
    struct session *session = calloc(1, sizeof *session);
    if (!session)
        return NULL;
    session->observer = *home->observer;
    session->home = *home;
    session->home.observer = &session->observer;
    return session;
}

__attribute__((noinline)) void stack_wipe(void)
{
    uint8_t below[USED_STACK_BYTES];
    sodium_memzero(below, sizeof below);
}

void session_rest(struct session *session, const struct error *failure)
{
    /* A refusal is the request's fault, and says nothing against the connections. */
    if (failure && !failure->detail)
        memory_close(&session->memory);
    else
        memory_rest(&session->memory);
    session->observer.cancelled = false;
    session->home.refusal = OK;
    stack_wipe();
}

void session_close(struct session *session)
{
    if (!session)
        return;
    memory_close(&session->memory);
    home_wipe(&session->home);
    free(session);
}
