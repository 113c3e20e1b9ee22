/* Connections to the daemons of one memory, with any number of requests in flight on each.
 *
 * Everything runs on the caller's thread, inside these functions. A connection is made at its first
 * request, and made again if the daemon closed it while it was idle. A daemon that cannot be
 * reached, breaks the protocol, or makes no progress for the timeout is down from then on, and its
 * calls fail at once. Only time spent in these functions counts towards the timeout.
 *
 * Code outside this folder opens peers here, and then asks them through round.h. */
#pragma once

#include "client/lib/observer.h"
#include "client/lib/transport/call.h"
#include "common/net/url.h"

struct peers;

/* A NULL `identity` is anonymous. The arguments are copied, except `observer`. */
MUST_USE status peers_open(struct peers **peers, const struct url *urls, unsigned count,
                           const struct identity *identity, struct observer *observer,
                           struct error *error);
/* Drops the connections without waiting for anyone, and ends the open calls. Accepts NULL. */
void peers_close(struct peers *peers);
unsigned peers_count(const struct peers *peers);
const struct url *peers_url(const struct peers *peers, unsigned peer);
/* The TLS group of the latest connection, as static text. NULL if none has been made. */
const char *peers_tls_group(const struct peers *peers, unsigned peer);
/* The daemons that have this feature. They say so when they answer a GetStatus or a Begin. */
uint32_t peers_with(const struct peers *peers, Ismr__Feature feature);
/* How many bytes to keep in flight to or from a daemon, so that its link stays full. It grows with
 * the round trip that the answers so far have shown. */
uint64_t peers_window(const struct peers *peers, unsigned peer);
/* The bytes for a daemon that its socket has yet to take, and that the client's memory holds. */
size_t peers_queued(const struct peers *peers, unsigned peer);
struct observer *peers_observer(const struct peers *peers);
/* Says that `enough` of the `useful` daemons will do, or with 0 that all are needed. While so many
 * others are answering, a daemon gets two seconds in place of the timeout. */
void peers_settle_for(struct peers *peers, unsigned enough, uint32_t useful);
/* How long a daemon may now be silent or busy. */
uint64_t peers_patience_ms(const struct peers *peers, unsigned peer);
/* Whether no daemon is down or too busy, so that the connections are as good as new ones. */
bool peers_are_well(const struct peers *peers);
/* For round.c, across rounds: the daemons that have been busy for a whole timeout, and have
 * answered nothing since. */
uint32_t *peers_too_busy(struct peers *peers);

/* Fills in the request's protocol and id, packs it and starts to send it. Never blocks, and shows
 * any failure in the call. The caller bounds how much is in flight. */
void call_start(struct peers *peers, unsigned peer, Ismr__Request *request, struct call *call);
/* Frees the reply or, if none has come, arranges to drop it. Leaves the call idle, and does
 * nothing to an idle one. */
void call_end(struct call *call);

#define WAIT_FOREVER (-1)
/* Moves bytes until some open call becomes done or `limit_ms` pass; 0 does what needs no waiting.
 * WAIT_FOREVER returns at once if no call is waiting. Fails only if the caller cancels. */
MUST_USE status peers_wait(struct peers *peers, int limit_ms, struct error *error);
