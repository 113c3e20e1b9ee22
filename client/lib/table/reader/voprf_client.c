#include "client/lib/table/reader/voprf_client.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "common/net/message.h"

struct batch {
    const struct discovery *discovery;
    struct round round;
    size_t count;
    struct voprf_input inputs[MAX_QUERIES];
    uint8_t hashed[MAX_QUERIES][BLINDABLE_BYTES];
    uint8_t blinds[MAX_QUERIES][VOPRF_BLIND_BYTES], blinded[MAX_QUERIES][VOPRF_ELEMENT_BYTES];
    uint8_t outputs[MAX_QUERIES][VOPRF_OUTPUT_BYTES];
};

static void batch_free(struct batch **batch)
{
    if (!*batch)
        return;
    round_end(&(*batch)->round);
    sodium_memzero(*batch, sizeof **batch);
    free(*batch);
}

static void send_evaluate(void *context, unsigned peer, struct call *call)
{
    const struct batch *batch = context;
    Ismr__Evaluate body = ISMR__EVALUATE__INIT;
    body.blinded = message_bytes(batch->blinded, batch->count * VOPRF_ELEMENT_BYTES);
    Ismr__Request request =
        request_about(batch->discovery->descriptor->id, ISMR__REQUEST__BODY_EVALUATE);
    request.evaluate = &body;
    call_start(batch->discovery->peers, peer, &request, call);
}

/* Finalizes with each answer that is not in `*good`, and rejects those whose proof fails. */
static status judge(struct batch *batch, struct round *round, uint32_t *good, struct error *error)
{
    size_t elements = batch->count * VOPRF_ELEMENT_BYTES;
    FOR_PEERS (peer, round->answered & ~*good) {
        const ProtobufCBinaryData *data = &round->calls[peer].reply->data;
        status result = ERR_CORRUPT;
        if (data->len == elements + VOPRF_PROOF_BYTES)
            result = voprf_finalize(batch->outputs[0],
                                    batch->discovery->manifest->fields->voprf_public_key.data,
                                    batch->inputs, batch->blinds[0], batch->blinded[0], data->data,
                                    data->data + elements, batch->count, error);
        if (result == ERR_UNAVAILABLE)
            return result;
        if (result == OK)
            *good |= bit(peer);
        else
            round_reject(round, peer, ERR_CORRUPT, "gave a wrong evaluation of the VOPRF");
    }
    return OK;
}

static status evaluate(struct batch *batch, struct round *round, struct error *error)
{
    uint32_t good = 0;
    round_begin(round);
    while (!good && round_pending(round)) {
        TRY(round_next(round, error));
        TRY(judge(batch, round, &good, error));
    }
    if (!good)
        return round_shortfall(round, 0, 1, error);
    TRY(round_grace(round, error));
    return judge(batch, round, &good, error);
}

status voprf_fetch_secrets(const struct discovery *discovery, uint32_t *slow,
                           const struct buffer *keys, size_t count, struct key_secret *secrets,
                           struct error *error)
{
    SCOPED(batch_free) struct batch *batch = scoped_calloc(1, sizeof *batch);
    if (!batch)
        return FAIL_MEMORY(error);
    struct round *round = &batch->round;
    batch->discovery = discovery;
    TRY(round_open(round, discovery->peers, discovery->current, send_evaluate, batch, error));
    round->slow = *slow;
    for (size_t first = 0; first < count; first += batch->count) {
        batch->count = min64(MAX_QUERIES, count - first);
        for (size_t i = 0; i < batch->count; i++) {
            key_blindable(batch->hashed[i], discovery->manifest->key_salt, &keys[first + i]);
            batch->inputs[i] = (struct voprf_input){batch->hashed[i], BLINDABLE_BYTES};
            TRY(voprf_blind(batch->blinds[i], batch->blinded[i], batch->inputs[i], error));
        }
        TRY(evaluate(batch, round, error));
        for (size_t i = 0; i < batch->count; i++)
            key_secret_from(&secrets[first + i], batch->outputs[i]);
    }
    round_report(round);
    *slow = round->slow;
    return OK;
}
