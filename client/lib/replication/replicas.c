#include "client/lib/replication/replicas.h"

#include <stdio.h>

#include "common/base/scope.h"
#include "common/net/message.h"

status replicas_connect(struct replicas *replicas, const struct record *record,
                        const struct url *extra, const struct identity *identity,
                        struct observer *observer, struct error *error)
{
    unsigned count = record->server_count;
    replicas_close(replicas);
    SCOPED(free_pointer) struct url *urls = scoped_calloc(count + 1, sizeof *urls);
    if (!urls)
        return FAIL_MEMORY(error);
    memcpy(urls, record->servers, count * sizeof *urls);
    if (extra && count < MAX_SERVERS)
        urls[count++] = *extra;

    struct peers *peers;
    TRY(peers_open(&peers, urls, count, identity, observer, error));
    *replicas =
        (struct replicas){record, peers, count, first_bits(count), calloc(1, sizeof(struct round))};
    return replicas->commit ? OK : FAIL_MEMORY(error);
}

void replicas_close(struct replicas *replicas)
{
    if (replicas->commit)
        round_end(replicas->commit);
    free(replicas->commit);
    peers_close(replicas->peers);
    *replicas = (struct replicas){0};
}

Ismr__Revision replicas_revision(const struct replicas *replicas, bool latest)
{
    const struct record *record = replicas->record;
    Ismr__Revision revision = ISMR__REVISION__INIT;
    revision.epoch = record->epoch + (latest && record_is_rotating(record));
    revision.version = record->now.version;
    revision.head = message_bytes(record->now.head, ID_BYTES);
    return revision;
}

Ismr__Request replicas_request(const struct replicas *replicas, Ismr__Request__BodyCase body)
{
    return request_about(replicas->record->id, body);
}

status replicas_ask(const struct replicas *replicas, uint32_t daemons, Ismr__Request *request,
                    uint32_t *done, struct error *error)
{
    SCOPED(round_end) struct round round = {0};
    status result = round_broadcast(&round, replicas->peers, daemons, request, error);
    if (result == OK)
        result = round_await(&round, daemons, error);
    if (done)
        *done = round.answered;
    return result == OK ? round_result(&round, daemons, error) : result;
}

status replicas_require_feature(const struct replicas *replicas, uint32_t daemons, uint32_t feature,
                                const char *what, struct error *error)
{
    FOR_PEERS (daemon, daemons & ~peers_with(replicas->peers, (Ismr__Feature)feature))
        return FAIL(error, ERR_UNAVAILABLE, "%s is too old for %s; upgrade that daemon",
                    peers_url(replicas->peers, daemon)->text, what);
    return OK;
}

status replicas_require_scheme(const struct replicas *replicas, uint32_t daemons,
                               const struct pir_scheme *scheme, struct error *error)
{
    char what[PIR_NAMES_BYTES];
    snprintf(what, sizeof what, "--pir %s", scheme->name);
    return replicas_require_feature(replicas, scheme->recent ? daemons : 0,
                                    ISMR__FEATURE__FEATURE_RETRIEVAL, what, error);
}
