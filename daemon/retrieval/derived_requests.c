#include "daemon/retrieval/derived_requests.h"

status check_hint(struct derived_cache *cache, struct request *request, size_t *reply_bytes)
{
    const Ismr__Hint *wanted = request->message->hint;
    struct matrix matrix;
    TRY(matrix_of(request, &matrix));
    if (!matrix.scheme->hint)
        return REFUSE(request, INVALID, "%s has no hint", matrix.scheme->name);
    TRY(derived_check(request, &matrix));
    size_t size = matrix.scheme->hint_bytes(&matrix.shape);
    if (wanted->length > MAX_DATA_BYTES)
        return REFUSE(request, LIMIT, "a piece of a hint has at most %zu bytes", MAX_DATA_BYTES);
    if (wanted->offset > size || wanted->length > size - wanted->offset)
        return REFUSE(request, INVALID, "the piece goes past the hint's %zu bytes", size);
    /* While it waits for the hint, a request takes no room for its answer. */
    *reply_bytes = derived_find(cache, &matrix) ? wanted->length : 0;
    return OK;
}

void serve_hint(struct derived_cache *cache, struct request *request)
{
    struct matrix matrix;
    status result = matrix_of(request, &matrix);
    if (result == OK) {
        const struct derived *hint = derived_obtain(cache, request, &matrix);
        if (!hint)
            return;
        request->data = (uint8_t *)derived_data(hint) + request->message->hint->offset;
        request->size = request->message->hint->length;
        request->borrowed = true;
    }
    request_finish(request, result);
}

status check_pack(struct request *request, size_t *reply_bytes)
{
    ProtobufCBinaryData change = request->message->pack->change;
    const struct facts *seen = request_facts(request);
    *reply_bytes = 0;
    if (change.len == 0)
        return require_sound(request, seen);
    if (!seen || seen->phase != CHANGE_PREPARED || !same_bytes(change, seen->change, ID_BYTES))
        return REFUSE(request, CONFLICT, "the daemon has not prepared that change");
    return OK;
}

void serve_pack(struct derived_cache *cache, struct request *request)
{
    bool next = request->message->pack->change.len > 0;
    struct matrix matrix;
    status result = matrix_declared(request->memory, next, &matrix, &request->error);
    if (result == OK && matrix.scheme) {
        /* Loading a packing afresh is what checks it. A request that is retried has done that. */
        if (!next && request->serial == 0)
            derived_retire(derived_find(cache, &matrix));
        request->serial = matrix.serial;
        if (!derived_obtain(cache, request, &matrix))
            return;
    }
    request_finish(request, result);
}
