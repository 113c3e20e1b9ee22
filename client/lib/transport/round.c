#include "client/lib/transport/round.h"

#include <stdlib.h>

#include "common/base/clock.h"

/* Stragglers get this long, and as long again as the first answers took. */
#define GRACE_MS 250
#define FIRST_RETRY_MS 10
#define SLOWEST_RETRY_MS 500
#define NEVER UINT64_MAX

status round_open(struct round *round, struct peers *peers, uint32_t daemons, round_sender *send,
                  void *context, struct error *error)
{
    round_end(round);
    struct call *calls = calloc(peers_count(peers), sizeof *calls);
    if (!calls)
        return FAIL_MEMORY(error);
    *round = (struct round){
        .peers = peers, .calls = calls, .ask = daemons, .send = send, .context = context};
    return OK;
}

void round_end(struct round *round)
{
    FOR_PEERS (peer, round->ask)
        call_end(&round->calls[peer]);
    free(round->calls);
    *round = (struct round){0};
}

static void send_to(struct round *round, unsigned peer)
{
    call_end(&round->calls[peer]);
    round->owing &= ~bit(peer);
    round->retry_at[peer] = NEVER;
    if (round->send)
        round->send(round->context, peer, &round->calls[peer]);
    else
        call_start(round->peers, peer, round->request, &round->calls[peer]);
}

uint32_t round_pending(const struct round *round)
{
    return round->ask & ~round->answered & ~round->failed;
}

void round_begin(struct round *round)
{
    if (round->began)
        round->owing = round_pending(round);
    round->began = clock_ms();
    round->answered = 0;
    FOR_PEERS (peer, round_pending(round) & ~round->owing)
        send_to(round, peer);
}

void round_ask(struct round *round, uint32_t daemons)
{
    round->began = clock_ms();
    round->ask |= daemons;
    round->answered &= ~daemons;
    round->failed &= ~daemons;
    round->conflicted &= ~daemons;
    FOR_PEERS (peer, daemons) {
        round->busy_since[peer] = 0;
        send_to(round, peer);
    }
}

status round_broadcast(struct round *round, struct peers *peers, uint32_t daemons,
                       Ismr__Request *request, struct error *error)
{
    TRY(round_open(round, peers, daemons, NULL, NULL, error));
    round->request = request;
    round_begin(round);
    return OK;
}

void round_send_once(struct round *round, unsigned peer, Ismr__Request *request)
{
    round->request = request;
    round_ask(round, bit(peer));
    round->request = NULL;
}

/* Whether a daemon that has said it is busy gets another try, either now or at `retry_at`. */
static bool retry(struct round *round, unsigned peer, uint64_t now)
{
    if (!round->busy_since[peer])
        round->busy_since[peer] = now;
    uint64_t waited = now - round->busy_since[peer];
    if (now >= round->retry_at[peer]) {
        send_to(round, peer);
        return true;
    }
    uint32_t *too_busy = peers_too_busy(round->peers);
    if (waited >= peers_patience_ms(round->peers, peer))
        *too_busy |= bit(peer);
    if (*too_busy & bit(peer))
        return false;
    uint64_t pause = min64(FIRST_RETRY_MS + waited, SLOWEST_RETRY_MS);
    round->retry_at[peer] = min64(round->retry_at[peer], now + pause);
    return true;
}

static void settle(struct round *round, unsigned peer, uint64_t now)
{
    const struct call *call = &round->calls[peer];
    bool repeatable = round->send || round->request;
    if (call->code == ISMR__CODE__CODE_BUSY && repeatable && retry(round, peer, now))
        return;
    round->busy_since[peer] = 0;
    if (call->reply)
        *peers_too_busy(round->peers) &= ~bit(peer);
    if (call->error.status != OK) {
        round->failed |= bit(peer);
        if (call->code == ISMR__CODE__CODE_CONFLICT || call->code == ISMR__CODE__CODE_UPDATING)
            round->conflicted |= bit(peer);
    } else if (round->owing & bit(peer)) {
        send_to(round, peer);
    } else {
        round->answered |= bit(peer);
        round->slow &= ~bit(peer);
    }
}

/* Settles the calls that are done, and gives the time by which to come back even without news. */
static uint64_t settle_all(struct round *round, uint64_t now)
{
    uint64_t wake = NEVER;
    FOR_PEERS (peer, round_pending(round) & ~round->paused) {
        if (round->calls[peer].done)
            settle(round, peer, now);
        /* A call that is still done has been settled, which is news, or has failed on the spot when
         * it was sent again, or waits for its retry. */
        if (round->calls[peer].done)
            wake = min64(wake, round->retry_at[peer] == NEVER ? now : round->retry_at[peer]);
    }
    return wake;
}

status round_poll(struct round *round, int limit_ms, struct error *error)
{
    uint32_t pending = round_pending(round);
    uint64_t now = clock_ms(), wake = settle_all(round, now);
    if (limit_ms == 0 || !pending || round_pending(round) != pending)
        return OK;
    if (limit_ms != WAIT_FOREVER)
        wake = min64(wake, now + (uint64_t)limit_ms);
    int wait_ms = wake == NEVER ? WAIT_FOREVER : (int)(wake - min64(wake, now));
    status result = peers_wait(round->peers, wait_ms, error);
    settle_all(round, clock_ms());
    return result;
}

status round_next(struct round *round, struct error *error)
{
    for (uint32_t pending = round_pending(round); pending && round_pending(round) == pending;)
        TRY(round_poll(round, WAIT_FOREVER, error));
    return OK;
}

status round_grace(struct round *round, struct error *error)
{
    uint64_t now = clock_ms(), deadline = now + GRACE_MS + (now - round->began);
    for (; (round_pending(round) & ~round->slow) && now < deadline; now = clock_ms())
        TRY(round_poll(round, (int)min64(deadline - now, 1000), error));
    round->slow |= round_pending(round);
    return OK;
}

status round_await(struct round *round, uint32_t daemons, struct error *error)
{
    while (round_pending(round) & daemons)
        TRY(round_poll(round, WAIT_FOREVER, error));
    return OK;
}

status round_result(const struct round *round, uint32_t daemons, struct error *error)
{
    if (!(round->failed & daemons))
        return OK;
    *error = round->calls[__builtin_ctz(round->failed & daemons)].error;
    return error->status;
}

void round_fail(struct round *round, unsigned peer, const struct error *failure)
{
    round->calls[peer].error = *failure;
    round->answered &= ~bit(peer);
    round->failed |= bit(peer);
}

void round_reject(struct round *round, unsigned peer, status kind, const char *what)
{
    struct error failure;
    error_set(&failure, kind, 0, "%s %s", peers_url(round->peers, peer)->text, what);
    round_fail(round, peer, &failure);
}

void round_report(const struct round *round)
{
    FOR_PEERS (peer, round->failed)
        observer_notice(peers_observer(round->peers), "%s", round->calls[peer].error.message);
}

status round_shortfall(const struct round *round, unsigned got, unsigned needed,
                       struct error *error)
{
    /* Bad data outranks a wrong key, which outranks an absence, as each tells the user more. */
    static const int rank[] = {[ERR_DENIED] = 1, [ERR_CORRUPT] = 2};
    const struct error *cause = NULL;
    FOR_PEERS (peer, round->failed)
        if (!cause || rank[round->calls[peer].error.status] > rank[cause->status])
            cause = &round->calls[peer].error;
    return FAIL(error, cause && rank[cause->status] ? cause->status : ERR_UNAVAILABLE,
                "too few daemons: %u gave a usable answer, and %u must%s%s", got, needed,
                cause ? "; " : "", cause ? cause->message : "");
}
