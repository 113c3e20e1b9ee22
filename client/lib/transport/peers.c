#include "client/lib/transport/peers.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "client/lib/transport/peer.h"
#include "common/base/parallel.h"
#include "common/base/standard_streams.h"
#include "common/net/message.h"

#define POLL_MS 100
#define SPARE_PATIENCE_MS 2000
/* A window covers the daemon's own work, and then a round trip at this many bytes a microsecond. */
#define LEAST_WINDOW (14 * MIB)
#define WINDOW_RATE 256
#define MOST_WINDOW (64 * MIB)

struct peers {
    struct switchboard board;
    uv_timer_t timer;
    uint64_t polled_us;
    struct call *calls; /* all that are open */
    uint32_t too_busy;
    unsigned enough; /* as given to peers_settle_for */
    uint32_t useful;
    unsigned count;
    struct peer list[];
};

static uint64_t now_us(void)
{
    return uv_hrtime() / 1000;
}

static void hold_streams(void)
{
    standard_streams_hold();
}

/* From its first loop on, libuv opens a pipe in every child of a fork, and aborts later if that
 * took a closed standard stream. In the child, handlers run in the order of their registration, so
 * the streams stay filled until libuv's has run. */
static void guard_forks(void)
{
    pthread_atfork(hold_streams, standard_streams_release, standard_streams_release);
}

static status loop_open(uv_loop_t *loop, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    int failure = standard_streams_hold() ? uv_loop_init(loop) : uv_translate_sys_error(errno);
    standard_streams_release();
    if (failure != 0)
        return FAIL(error, ERR_UNAVAILABLE, "cannot start networking: %s", uv_strerror(failure));
    pthread_once(&once, guard_forks);
    return OK;
}

status peers_open(struct peers **peers, const struct url *urls, unsigned count,
                  const struct identity *identity, struct observer *observer, struct error *error)
{
    struct peers *made = calloc(1, sizeof *made + count * sizeof made->list[0]);
    *peers = NULL;
    if (!made)
        return FAIL_MEMORY(error);
    if (loop_open(&made->board.loop, error) != OK) {
        free(made);
        return error->status;
    }
    /* Talking to daemons goes with many short loops over slots, and ends within the public call. */
    parallel_hold();
    uv_timer_init(&made->board.loop, &made->timer);
    made->board.observer = observer;
    made->polled_us = now_us();
    made->count = count;
    for (unsigned i = 0; i < count; i++)
        peer_init(&made->list[i], &made->board, &urls[i]);

    status result = tls_open(&made->board.tls, identity, error);
    if (result == OK)
        *peers = made;
    else
        peers_close(made);
    return result;
}

void peers_close(struct peers *peers)
{
    if (!peers)
        return;
    for (struct call *call = peers->calls, *next; call; call = next) {
        next = call->next;
        call_end(call);
    }
    for (unsigned i = 0; i < peers->count; i++)
        peer_hang_up(&peers->list[i]);
    uv_close((uv_handle_t *)&peers->timer, NULL);
    uv_run(&peers->board.loop, UV_RUN_DEFAULT);
    uv_loop_close(&peers->board.loop);
    tls_close(peers->board.tls);
    free(peers);
    parallel_release();
}

unsigned peers_count(const struct peers *peers)
{
    return peers->count;
}

const struct url *peers_url(const struct peers *peers, unsigned peer)
{
    return &peers->list[peer].url;
}

uint32_t peers_with(const struct peers *peers, Ismr__Feature feature)
{
    uint32_t daemons = 0;
    for (unsigned i = 0; i < peers->count; i++)
        daemons |= peers->list[i].features & (uint32_t)feature ? bit(i) : 0;
    return daemons;
}

uint64_t peers_window(const struct peers *peers, unsigned peer)
{
    return min64(LEAST_WINDOW + WINDOW_RATE * peers->list[peer].round_trip_us, MOST_WINDOW);
}

const char *peers_tls_group(const struct peers *peers, unsigned peer)
{
    return peers->list[peer].group;
}

struct observer *peers_observer(const struct peers *peers)
{
    return peers->board.observer;
}

bool peers_are_well(const struct peers *peers)
{
    for (unsigned i = 0; i < peers->count; i++)
        if (peers->list[i].down)
            return false;
    return peers->too_busy == 0;
}

uint32_t *peers_too_busy(struct peers *peers)
{
    return &peers->too_busy;
}

size_t peers_queued(const struct peers *peers, unsigned peer)
{
    const struct channel *channel = peers->list[peer].channel;
    return channel ? channel_queued(channel) : 0;
}

void peers_settle_for(struct peers *peers, unsigned enough, uint32_t useful)
{
    peers->enough = enough;
    peers->useful = useful & first_bits(peers->count);
}

/* If the client's own link fails, all daemons stall at about the same time, and none passes this.
 */
static bool is_responsive(const struct peer *peer)
{
    return !peer->down && peer->round_trip_us > 0 &&
           (!peer->oldest || peer->stalled_us / 1000 < SPARE_PATIENCE_MS / 2);
}

uint64_t peers_patience_ms(const struct peers *peers, unsigned peer)
{
    uint64_t timeout_ms = peers->board.observer->timeout_ms;
    if (peers->enough == 0)
        return timeout_ms;
    unsigned others = 0;
    FOR_PEERS (other, peers->useful & ~bit(peer))
        others += is_responsive(&peers->list[other]);
    return others >= peers->enough ? min64(timeout_ms, SPARE_PATIENCE_MS) : timeout_ms;
}

static void on_timer(uv_timer_t *timer)
{
    uv_stop(timer->loop);
}

/* One turn of the loop, which sleeps for at most `limit_ms`. */
static void turn(struct peers *peers, uint64_t limit_ms)
{
    uint64_t start = now_us();
    uv_update_time(&peers->board.loop);
    if (limit_ms > 0)
        uv_timer_start(&peers->timer, on_timer, limit_ms, 0);
    uv_run(&peers->board.loop, limit_ms > 0 ? UV_RUN_ONCE : UV_RUN_NOWAIT);
    uv_timer_stop(&peers->timer);
    /* A much longer turn means that this process was stopped, which is no daemon's fault. */
    uint64_t elapsed = min64(now_us() - start, 2000 * POLL_MS);
    for (unsigned i = 0; i < peers->count; i++)
        peer_check(&peers->list[i], elapsed, peers_patience_ms(peers, i));
}

void call_start(struct peers *peers, unsigned peer, Ismr__Request *request, struct call *call)
{
    /* Learn first whether the daemon has closed an idle connection. Its last words and the close
     * may take a turn each. */
    struct peer *to = &peers->list[peer];
    for (uint64_t seen = UINT64_MAX, turns = 0;
         turns < 3 && to->channel && to->awaited == 0 && seen != to->counted.received; turns++) {
        seen = to->counted.received;
        turn(peers, 0);
    }

    *call = (struct call){.peer = peer, .owner = peers, .next = peers->calls};
    call->link = &peers->calls;
    if (call->next)
        call->next->link = &call->next;
    peers->calls = call;
    peer_send(to, request, call);
}

void call_end(struct call *call)
{
    if (call->owner) {
        if (call->pending)
            peer_abandon(&call->owner->list[call->peer], call);
        *call->link = call->next;
        if (call->next)
            call->next->link = call->link;
    }
    message_free(call->reply);
    *call = (struct call){0};
}

static bool any_awaited(const struct peers *peers)
{
    for (unsigned i = 0; i < peers->count; i++)
        if (peers->list[i].awaited > 0)
            return true;
    return false;
}

static bool any_news(const struct peers *peers)
{
    for (const struct call *call = peers->calls; call; call = call->next)
        if (call->done && !call->announced)
            return true;
    return false;
}

status peers_wait(struct peers *peers, int limit_ms, struct error *error)
{
    uint64_t now = now_us();
    uint64_t deadline = limit_ms < 0 ? UINT64_MAX : now + (uint64_t)limit_ms * 1000;
    if (limit_ms < 0 && !any_awaited(peers))
        deadline = now;
    do {
        uint64_t left_ms = any_news(peers) ? 0 : divide_up(deadline - now, 1000);
        turn(peers, min64(left_ms, POLL_MS));
        now = now_us();
        if (now - peers->polled_us >= 900 * POLL_MS) {
            peers->polled_us = now;
            TRY(observer_poll(peers->board.observer, error));
        }
    } while (now < deadline && !any_news(peers));

    for (struct call *call = peers->calls; call; call = call->next)
        call->announced = call->done;
    return OK;
}
