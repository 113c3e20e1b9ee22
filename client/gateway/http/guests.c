#include "client/gateway/http/guests.h"

#include <stdlib.h>
#include <sys/socket.h>

#include "common/base/clock.h"

#define STRANGER_MS 10000
#define STALLED_MS 3000

struct guest *guests_add(struct guests *guests, int socket)
{
    struct guest *guest = malloc(sizeof *guest);
    if (!guest)
        return NULL;
    pthread_mutex_lock(&guests->mutex);
    *guest = (struct guest){socket, clock_ms(), 0, guests->first, &guests->first};
    if (guest->next)
        guest->next->link = &guest->next;
    guests->first = guest;
    pthread_mutex_unlock(&guests->mutex);
    return guest;
}

void guests_remove(struct guests *guests, struct guest *guest)
{
    pthread_mutex_lock(&guests->mutex);
    *guest->link = guest->next;
    if (guest->next)
        guest->next->link = guest->link;
    pthread_mutex_unlock(&guests->mutex);
    free(guest);
}

static bool has_lasted(uint64_t since, uint64_t ms)
{
    return since > 0 && clock_ms() >= since + ms;
}

void guests_expel(struct guests *guests, bool crowded)
{
    pthread_mutex_lock(&guests->mutex);
    for (const struct guest *guest = guests->first; guest; guest = guest->next)
        if (has_lasted(guest->stranger_since, STRANGER_MS) ||
            (crowded && has_lasted(guest->awaited_since, STALLED_MS)))
            shutdown(guest->socket, SHUT_RDWR);
    pthread_mutex_unlock(&guests->mutex);
}
