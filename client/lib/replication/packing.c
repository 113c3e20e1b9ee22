#include "client/lib/replication/packing.h"

#include "client/lib/replication/label.h"
#include "common/base/scope.h"

#define POLL_MS 250

status packing_declare(const struct replicas *replicas, uint32_t daemons,
                       const struct snapshot *snapshot, Ismr__Packing *packing, struct error *error)
{
    *packing = (Ismr__Packing)ISMR__PACKING__INIT;
    if (!replicas->record->is_table || snapshot->version == 0)
        return OK;
    SCOPED(message_release) Ismr__Manifest *manifest = NULL;
    TRY(label_unpack(snapshot, &manifest, error));
    const struct pir_scheme *scheme = pir_scheme_by_id(manifest->pir_scheme);
    if (scheme)
        TRY(replicas_require_scheme(replicas, daemons, scheme, error));
    if (!scheme || !scheme->packing)
        return OK;

    /* Readers download a table that is smaller than a query, so that needs no packing. */
    struct pir_shape shape = {
        .rows = snapshot->slots, .row_bytes = manifest->slot_bytes, .batch = manifest->batch};
    TRY(scheme->check_matrix(&shape, error));
    if (shape.rows * shape.row_bytes >= scheme->query_bytes(&shape)) {
        packing->pir_scheme = scheme->id;
        packing->batch = shape.batch;
    }
    return OK;
}

/* Reports the daemon that has done least. */
static status report(const struct replicas *replicas, const struct round *round,
                     struct error *error)
{
    const struct call *slowest = NULL;
    FOR_PEERS (daemon, round_pending(round))
        if (!slowest || round->calls[daemon].packed < slowest->packed)
            slowest = &round->calls[daemon];
    if (!slowest || slowest->packing_bytes == 0)
        return OK;
    return observer_progress(peers_observer(replicas->peers), "preprocessing",
                             min64(slowest->packed, slowest->packing_bytes), slowest->packing_bytes,
                             error);
}

status packing_await(const struct replicas *replicas, uint32_t daemons, ProtobufCBinaryData change,
                     struct round *round, struct error *error)
{
    Ismr__Pack body = ISMR__PACK__INIT;
    body.change = change;
    Ismr__Request request = replicas_request(replicas, ISMR__REQUEST__BODY_PACK);
    request.pack = &body;
    TRY(round_broadcast(round, replicas->peers, daemons, &request, error));
    while (round_pending(round)) {
        TRY(round_poll(round, POLL_MS, error));
        TRY(report(replicas, round, error));
    }
    return OK;
}

status packing_mend(const struct replicas *replicas, uint32_t daemons, struct error *error)
{
    Ismr__Packing packing;
    SCOPED(round_end) struct round round = {0};
    TRY(packing_declare(replicas, daemons, &replicas->record->now, &packing, error));
    if (packing.pir_scheme == 0)
        return OK;
    TRY(packing_await(replicas, daemons, message_bytes(NULL, 0), &round, error));
    return round_result(&round, daemons, error);
}
