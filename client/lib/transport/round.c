#include "client/lib/transport/round.h"

#include <time.h>

/* Stragglers get this long, and as long again as the first answers took. */
#define GRACE_MS 250
#define NEVER UINT64_MAX

static uint64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static void send_to(struct round *round, unsigned peer)
{
    call_end(&round->calls[peer]);
    round->retry_at[peer] = NEVER;
    round->send(round->context, peer, &round->calls[peer]);
}

uint32_t round_pending(const struct round *round)
{
    return round->ask & ~round->answered & ~round->failed;
}

void round_begin(struct round *round)
{
    if (round->began)
        round->owing = round_pending(round);
    round->began = now_ms();
    round->answered = 0;
    FOR_PEERS (peer, round_pending(round) & ~round->owing)
        send_to(round, peer);
}

static void settle(struct round *round, unsigned peer, uint64_t now)
{
    struct call *call = &round->calls[peer];
    if (call->code == ISMR__CODE__CODE_BUSY) {
        if (!round->busy_since[peer])
            round->busy_since[peer] = now;
        uint64_t waited = now - round->busy_since[peer];
        if (now >= round->retry_at[peer]) {
            round->owing &= ~bit(peer);
            send_to(round, peer);
            return;
        }
        if (waited < peers_observer(round->peers)->timeout_ms) {
            round->retry_at[peer] = min64(round->retry_at[peer], now + min64(10 + waited, 500));
            return;
        }
    }
    round->busy_since[peer] = 0;
    if (call->error.status != OK) {
        round->failed |= bit(peer);
        if (call->code == ISMR__CODE__CODE_CONFLICT || call->code == ISMR__CODE__CODE_UPDATING)
            round->moved |= bit(peer);
    } else if (round->owing & bit(peer)) {
        round->owing &= ~bit(peer);
        send_to(round, peer);
    } else {
        round->answered |= bit(peer);
        round->slow &= ~bit(peer);
    }
}

static status wait_until(struct round *round, uint64_t deadline, struct error *error)
{
    for (uint32_t pending = round_pending(round); pending;) {
        uint64_t now = now_ms(), wake = deadline;
        FOR_PEERS (peer, pending) {
            if (round->calls[peer].done)
                settle(round, peer, now);
            /* A call that was just sent again may have failed on the spot. */
            if (round->calls[peer].done)
                wake = min64(wake, round->retry_at[peer] == NEVER ? now : round->retry_at[peer]);
        }
        if (round_pending(round) != pending || now >= deadline)
            break;
        int limit = wake == NEVER ? WAIT_FOREVER : (int)min64(wake - min64(wake, now), 1000);
        TRY(peers_wait(round->peers, limit, error));
    }
    return OK;
}

status round_next(struct round *round, struct error *error)
{
    return wait_until(round, NEVER, error);
}

status round_grace(struct round *round, struct error *error)
{
    uint64_t now = now_ms();
    uint64_t deadline = now + GRACE_MS + (now - round->began);
    while ((round_pending(round) & ~round->slow) && now_ms() < deadline)
        TRY(wait_until(round, deadline, error));
    round->slow |= round_pending(round);
    return OK;
}

void round_reject(struct round *round, unsigned peer, status kind, const char *what)
{
    error_set(&round->calls[peer].error, kind, 0, "%s %s", peers_url(round->peers, peer)->text,
              what);
    round->answered &= ~bit(peer);
    round->failed |= bit(peer);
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

void round_end(struct round *round)
{
    FOR_PEERS (peer, round->ask)
        call_end(&round->calls[peer]);
}
