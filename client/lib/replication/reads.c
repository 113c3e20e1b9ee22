#include "client/lib/replication/reads.h"

#include "common/base/sha256.h"

static void send_read(void *context, unsigned daemon, struct call *call)
{
    struct reads *reads = context;
    Ismr__Read body = ISMR__READ__INIT;
    body.at = &reads->asked[daemon].at;
    body.first = reads->first;
    body.hash = reads->hashes;
    body.count = (uint32_t)reads->asked[daemon].count;
    Ismr__Request request = replicas_request(reads->replicas, ISMR__REQUEST__BODY_READ);
    request.read = &body;
    call_start(reads->replicas->peers, daemon, &request, call);
}

status reads_open(struct reads *reads, const struct replicas *replicas, uint64_t first,
                  struct error *error)
{
    /* A Read could overtake a Commit, and find the version before. */
    TRY(round_await(replicas->commit, replicas->all, error));
    reads->replicas = replicas;
    reads->first = first;
    return round_open(&reads->round, replicas->peers, 0, send_read, reads, error);
}

void reads_start(struct reads *reads, unsigned daemon, Ismr__Revision at, size_t count)
{
    reads->asked[daemon].at = at;
    reads->asked[daemon].count = count;
    round_ask(&reads->round, bit(daemon));
}

status reads_wait(struct reads *reads, unsigned daemon, uint8_t **slots, struct error *error)
{
    struct round *round = &reads->round;
    size_t size = reads->hashes
                      ? SHA256_BYTES
                      : reads->asked[daemon].count * reads->replicas->record->now.slot_bytes;
    TRY(round_await(round, bit(daemon), error));
    if ((round->answered & bit(daemon)) && round->calls[daemon].reply->data.len != size)
        round_reject(round, daemon, ERR_CORRUPT, "sent slots of the wrong size");
    TRY(round_result(round, bit(daemon), error));
    *slots = round->calls[daemon].reply->data.data;
    return OK;
}

void reads_end(struct reads *reads)
{
    round_end(&reads->round);
}
