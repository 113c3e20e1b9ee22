#include "daemon/retrieval/voprf_server.h"

#include <sodium.h>

#include "common/group/voprf.h"
#include "daemon/memory/registry.h"

status check_evaluate(struct request *request, size_t *reply_bytes)
{
    const struct facts *seen = request_facts(request);
    size_t size = request->message->evaluate->blinded.len;
    TRY(require_sound(request, seen));
    if (seen->stored.meta->settings->voprf_key.len != VOPRF_KEY_BYTES)
        return REFUSE(request, INVALID, "this is not a symmetric table");
    if (size > MAX_QUERIES * VOPRF_ELEMENT_BYTES)
        return REFUSE(request, LIMIT, "one request holds at most %d elements", MAX_QUERIES);
    if (size == 0 || size % VOPRF_ELEMENT_BYTES != 0)
        return REFUSE(request, INVALID, "the request needs one or more elements of 32 bytes");
    *reply_bytes = size + VOPRF_PROOF_BYTES;
    return OK;
}

/* The table may be replaced while this runs on a worker thread, so it needs its own copy of the
 * key. start_evaluate has put that in the answer's buffer, where the proof will go. */
static status evaluate(struct request *request)
{
    ProtobufCBinaryData blinded = request->message->evaluate->blinded;
    uint8_t key[VOPRF_KEY_BYTES], *proof = request->data + blinded.len;
    memcpy(key, proof, sizeof key);
    sodium_memzero(proof, sizeof key);
    status result = voprf_blind_evaluate(request->data, proof, key, blinded.data,
                                         blinded.len / VOPRF_ELEMENT_BYTES, &request->error);
    sodium_memzero(key, sizeof key);
    return result;
}

/* Takes `cost_ns` from a token bucket that holds `depth_ns`, if it has that much left. The bucket
 * is kept as the time at which it will be full again. */
static bool take_allowance(uint64_t *full_at_ns, uint64_t cost_ns, uint64_t depth_ns)
{
    uint64_t now = uv_hrtime(), full_at = max64(*full_at_ns, now) + cost_ns;
    if (full_at - now > depth_ns)
        return false;
    *full_at_ns = full_at;
    return true;
}

static status start_evaluate(struct request *request)
{
    struct memory *memory = request->memory;
    const struct options *options = memory->registry->options;
    size_t size = request->message->evaluate->blinded.len, count = size / VOPRF_ELEMENT_BYTES;
    uint64_t cost_ns = divide_up(1000000000, options->evaluate_rate);
    if (!take_allowance(&memory->evaluations_full_at_ns, count * cost_ns,
                        options->evaluate_burst * cost_ns))
        return REFUSE(request, BUSY,
                      "this table serves %llu keys a second (--evaluate-rate); try again later",
                      (unsigned long long)options->evaluate_rate);
    TRY(request_make_data(request, size + VOPRF_PROOF_BYTES));
    memcpy(request->data + size, memory->seen.stored.meta->settings->voprf_key.data,
           VOPRF_KEY_BYTES);
    memory->registry->counters->evaluations += count;
    request_compute(request, memory->registry->work, WORK_EVALUATE, evaluate);
    return OK;
}

void serve_evaluate(struct request *request)
{
    status result = start_evaluate(request);
    if (result != OK)
        request_finish(request, result);
}
