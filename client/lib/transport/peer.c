#include "client/lib/transport/peer.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/net/message.h"

/* Ids from here on all take five bytes, so a request's size does not tell its number. */
#define FIRST_ID ((uint64_t)1 << 28)
/* How far a daemon may lag in reading requests that nobody waits for any more. */
#define MAX_DROPPED_BYTES (32 * MIB)

struct pending {
    struct pending *next;
    struct call *call; /* NULL once the call has ended */
    uint64_t id;
    size_t size;
    uint64_t sent_by; /* where it ends in the channel's output */
    uint64_t sent_ns;
    uint64_t progress; /* the most that the daemon has reported */
};

void peer_init(struct peer *peer, struct switchboard *board, const struct url *url)
{
    *peer = (struct peer){.board = board, .url = *url, .tail = &peer->oldest, .next_id = FIRST_ID};
}

static void count_traffic(struct peer *peer)
{
    struct traffic now = channel_traffic(peer->channel);
    peer->board->observer->sent += now.sent - peer->counted.sent;
    peer->board->observer->received += now.received - peer->counted.received;
    peer->counted = now;
}

static void fail_call(struct peer *peer, struct call *call, const struct error *why,
                      Ismr__Code code)
{
    error_set(&call->error, why->status == ERR_DENIED ? ERR_DENIED : ERR_UNAVAILABLE, 0, "%s: %s",
              peer->url.text, why->message);
    call->error.system = why->system;
    call->code = code;
    call->done = true;
}

/* Takes a request off the list, and gives its call if that is still open. */
static struct call *settle(struct peer *peer, struct pending **link)
{
    struct pending *pending = *link;
    struct call *call = pending->call;
    *link = pending->next;
    if (!*link)
        peer->tail = link;
    if (call) {
        call->pending = NULL;
        peer->awaited--;
    } else {
        peer->dropped_bytes -= pending->size;
    }
    free(pending);
    return call;
}

/* Fails every call that waits, and says whether there was one. */
static bool disconnect(struct peer *peer, const struct error *why, Ismr__Code code)
{
    bool failed = false;
    while (peer->oldest) {
        struct call *call = settle(peer, &peer->oldest);
        if (call) {
            fail_call(peer, call, why, code);
            failed = true;
        }
    }
    if (peer->channel)
        count_traffic(peer);
    channel_close(peer->channel);
    peer->channel = NULL;
    peer->counted = (struct traffic){0};
    peer->stalled_us = peer->partial = peer->delivered = 0;
    peer->error = *why;
    peer->code = code;
    return failed;
}

static void give_up(struct peer *peer, const struct error *why)
{
    disconnect(peer, why, ISMR__CODE__CODE_OK);
    peer->down = true;
}

void peer_hang_up(struct peer *peer)
{
    give_up(peer, &(struct error){ERR_UNAVAILABLE, .message = "the connection was closed"});
}

static void explain_refusal(const Ismr__Reply *reply, struct error *why)
{
    char words[400];
    size_t size = strnlen(reply->message, sizeof words - 1);
    for (size_t i = 0; i < size; i++) {
        char letter = reply->message[i];
        words[i] = (char)(letter >= ' ' && letter <= '~' ? letter : '?');
    }
    words[size] = '\0';
    status kind = reply->code == ISMR__CODE__CODE_DENIED ? ERR_DENIED : ERR_UNAVAILABLE;
    if (size > 0)
        error_set(why, kind, 0, "%s", words);
    else
        error_set(why, kind, 0, "refused with code %u", (unsigned)reply->code);
}

static void note_life(struct peer *peer)
{
    peer->heard = true;
    peer->partial = 0;
}

/* Keeps `*reply`, and sets it to NULL, if a call wants it. Fails if it breaks the protocol. */
static status take_reply(struct peer *peer, Ismr__Reply **taken, struct error *why)
{
    Ismr__Reply *reply = *taken;
    if (reply->protocol != PROTOCOL_VERSION)
        return FAIL(why, ERR_UNAVAILABLE, "it speaks protocol %u and this client %d; upgrade %s",
                    reply->protocol, PROTOCOL_VERSION,
                    reply->protocol > PROTOCOL_VERSION ? "ismr" : "the daemon");
    if (reply->id == 0 && reply->code != ISMR__CODE__CODE_OK) {
        explain_refusal(reply, why);
        peer->down = disconnect(peer, why, reply->code) && reply->code != ISMR__CODE__CODE_BUSY;
        return OK;
    }

    struct pending **link = &peer->oldest;
    while (*link && (*link)->id != reply->id)
        link = &(*link)->next;
    if (!*link)
        return FAIL(why, ERR_UNAVAILABLE, "it answered a request that was not open");
    if (reply->progress) {
        if (reply->progress->done > (*link)->progress) {
            (*link)->progress = reply->progress->done;
            note_life(peer);
        }
        if (reply->packed && (*link)->call) {
            (*link)->call->packed = reply->packed->done;
            (*link)->call->packing_bytes = reply->packed->total;
        }
        return OK;
    }

    note_life(peer);
    peer->features |= reply->features;
    uint64_t took_us = (uv_hrtime() - (*link)->sent_ns) / 1000 + 1;
    peer->round_trip_us = peer->round_trip_us ? min64(peer->round_trip_us, took_us) : took_us;
    struct call *call = settle(peer, link);
    if (call && reply->code != ISMR__CODE__CODE_OK) {
        explain_refusal(reply, why);
        fail_call(peer, call, why, reply->code);
    } else if (call) {
        call->reply = reply;
        *taken = NULL;
        call->done = true;
    }
    return OK;
}

static void on_frame(void *context, const uint8_t *data, size_t size)
{
    struct error why;
    Ismr__Reply *reply;
    if (message_unpack(&ismr__reply__descriptor, data, size, &reply, &why) != OK ||
        take_reply(context, &reply, &why) != OK)
        give_up(context, &why);
    message_free(reply);
}

static void on_ready(void *context)
{
    struct peer *peer = context;
    peer->group = channel_group(peer->channel);
    note_life(peer);
}

static void on_ended(void *context, const struct error *why)
{
    struct peer *peer = context;
    bool was_ready = channel_peer_key(peer->channel) != NULL;
    struct error advice;
    error_set(&advice, why->status, 0, "%s; %s", why->message,
              why->status == ERR_DENIED ? "another daemon is at that address, so check the URL"
              : was_ready               ? "see the daemon's log"
                                        : "check the address, and that ismrd is running");
    advice.system = why->system;
    /* The daemon is not down if it merely closed a working connection on which nobody waited. The
     * next request connects again. */
    peer->down =
        disconnect(peer, &advice, ISMR__CODE__CODE_OK) || !was_ready || why->status == ERR_INVALID;
}

static status send_request(struct peer *peer, Ismr__Request *request, struct error *error)
{
    static const struct channel_events events = {
        .ready = on_ready, .frame = on_frame, .ended = on_ended};
    if (!peer->channel)
        TRY(channel_connect(&peer->channel, peer->board->tls, &peer->board->loop, &peer->url,
                            &events, peer, error));
    if (min64(peer->dropped_bytes, channel_queued(peer->channel)) > MAX_DROPPED_BYTES)
        return FAIL(error, ERR_UNAVAILABLE, "it is too far behind");
    request->protocol = PROTOCOL_VERSION;
    request->id = peer->next_id++;
    TRY(channel_send(peer->channel, &request->base, error));
    count_traffic(peer);
    return OK;
}

void peer_send(struct peer *peer, Ismr__Request *request, struct call *call)
{
    if (peer->down) {
        fail_call(peer, call, &peer->error, peer->code);
        return;
    }
    struct error why;
    struct pending *pending = malloc(sizeof *pending);
    if ((pending ? send_request(peer, request, &why) : FAIL_MEMORY(&why)) != OK) {
        free(pending);
        fail_call(peer, call, &why, ISMR__CODE__CODE_OK);
        return;
    }
    *pending = (struct pending){.call = call,
                                .id = request->id,
                                .size = ismr__request__get_packed_size(request),
                                .sent_ns = uv_hrtime(),
                                .sent_by = peer->counted.sent + channel_queued(peer->channel)};
    *peer->tail = call->pending = pending;
    peer->tail = &pending->next;
    peer->awaited++;
}

void peer_abandon(struct peer *peer, struct call *call)
{
    call->pending->call = NULL;
    peer->dropped_bytes += call->pending->size;
    peer->awaited--;
}

/* Whether a slow link is still carrying the oldest request, or a reply. Both measures are bounded,
 * so a daemon cannot hold a call open with frames that answer nothing. */
static bool is_moving(struct peer *peer)
{
    size_t partial = channel_partial(peer->channel);
    bool moving = partial > peer->partial;
    peer->partial = max64(peer->partial, partial);
    if (peer->delivered < peer->oldest->sent_by) {
        uint64_t delivered = channel_delivered(peer->channel);
        moving |= delivered > peer->delivered;
        peer->delivered = max64(peer->delivered, delivered);
    }
    return moving;
}

void peer_check(struct peer *peer, uint64_t elapsed_us, uint64_t patience_ms)
{
    if (!peer->channel)
        return;
    count_traffic(peer);
    if (!peer->oldest)
        return;
    peer->stalled_us = is_moving(peer) || peer->heard ? 0 : peer->stalled_us + elapsed_us;
    peer->heard = false;
    if (peer->stalled_us / 1000 >= max64(patience_ms, 1)) {
        /* Seconds with no zeros at the end, and no floating point, which the host may trap. */
        char seconds[32];
        int length =
            sprintf(seconds, "%" PRIu64 ".%03" PRIu64, patience_ms / 1000, patience_ms % 1000);
        while (seconds[length - 1] == '0')
            length--;
        length -= seconds[length - 1] == '.';
        struct error why;
        error_set(&why, ERR_UNAVAILABLE, 0,
                  "timed out after %.*s s without progress; check the daemon%s", length, seconds,
                  patience_ms < peer->board->observer->timeout_ms ? "" : ", or raise the timeout");
        give_up(peer, &why);
    }
}
