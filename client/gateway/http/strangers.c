#include "client/gateway/http/strangers.h"

#include <sys/socket.h>

#include "common/base/clock.h"

#define GRACE_MS 10000

void strangers_add(struct strangers *strangers, struct stranger *stranger, int socket)
{
    pthread_mutex_lock(&strangers->mutex);
    *stranger =
        (struct stranger){socket, clock_ms() + GRACE_MS, strangers->first, &strangers->first};
    if (stranger->next)
        stranger->next->link = &stranger->next;
    strangers->first = stranger;
    pthread_mutex_unlock(&strangers->mutex);
}

void strangers_remove(struct strangers *strangers, struct stranger *stranger)
{
    pthread_mutex_lock(&strangers->mutex);
    if (stranger->link) {
        *stranger->link = stranger->next;
        if (stranger->next)
            stranger->next->link = stranger->link;
        stranger->link = NULL;
    }
    pthread_mutex_unlock(&strangers->mutex);
}

void strangers_expel(struct strangers *strangers)
{
    uint64_t now = clock_ms();
    pthread_mutex_lock(&strangers->mutex);
    for (const struct stranger *stranger = strangers->first; stranger; stranger = stranger->next)
        if (now >= stranger->deadline)
            shutdown(stranger->socket, SHUT_RDWR);
    pthread_mutex_unlock(&strangers->mutex);
}
