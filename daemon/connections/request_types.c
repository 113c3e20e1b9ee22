#include "daemon/connections/request_types.h"

#include "daemon/drill/drill.h"
#include "daemon/encryption/ue_server.h"
#include "daemon/memory/change.h"
#include "daemon/memory/ownership.h"
#include "daemon/memory/reads.h"
#include "daemon/retrieval/derived_requests.h"
#include "daemon/retrieval/voprf_server.h"

/* These wrap check_NAME and serve_NAME in functions of the table's types. `...` is the arguments
 * that they take, drawn from `server` and `request`. */
#define ADAPT_CHECK(name, ...)                                                                     \
    static status checks_##name(struct server *server, struct request *request, size_t *bytes)     \
    {                                                                                              \
        (void)server;                                                                              \
        return check_##name(__VA_ARGS__, bytes);                                                   \
    }
#define ADAPT_SERVE(name, ...)                                                                     \
    static void serves_##name(struct server *server, struct request *request)                      \
    {                                                                                              \
        (void)server;                                                                              \
        serve_##name(__VA_ARGS__);                                                                 \
    }

ADAPT_CHECK(status, request)
ADAPT_SERVE(status, request)
ADAPT_CHECK(read, request)
ADAPT_SERVE(read, request)
ADAPT_CHECK(digest, request)
ADAPT_SERVE(digest, request)
ADAPT_CHECK(query, &server->pir, request)
ADAPT_SERVE(query, &server->pir, request)
ADAPT_CHECK(hint, &server->pir.derived, request)
ADAPT_SERVE(hint, &server->pir.derived, request)
ADAPT_CHECK(pack, request)
ADAPT_SERVE(pack, &server->pir.derived, request)
ADAPT_CHECK(evaluate, request)
ADAPT_SERVE(evaluate, request)
ADAPT_CHECK(drill, server->options, request)
ADAPT_SERVE(drill, request)

/* Gives the bytes that the ids of the caller's memories take. Unless `ids` is NULL, also copies
 * them there. */
static size_t list_memories(struct server *server, const struct caller *caller, uint8_t *ids)
{
    size_t size = 0;
    const struct memory *memory;
    LIST_FOREACH (memory, &server->registry.list, in_list) {
        const struct facts *seen = &memory->seen;
        if (size == MAX_DATA_BYTES || !access_is_owner(&server->roster, seen, caller) ||
            (!seen->stored.meta && !seen->unusable && seen->phase != CHANGE_PREPARED))
            continue;
        if (ids)
            memcpy(ids + size, memory->id, ID_BYTES);
        size += ID_BYTES;
    }
    return size;
}

static status checks_list(struct server *server, struct request *request, size_t *reply_bytes)
{
    *reply_bytes = list_memories(server, request->caller, NULL);
    return OK;
}

static void serves_list(struct server *server, struct request *request)
{
    status result = request_make_data(request, list_memories(server, request->caller, NULL));
    if (result == OK)
        list_memories(server, request->caller, request->data);
    request_finish(request, result);
}

#define ALTERS(function) .access = ACCESS_OWNER, .alter = (function)
#define LOOKS(class, name) .access = (class), .check = checks_##name, .serve = serves_##name

static const struct request_type types[] = {
    {ISMR__REQUEST__BODY__NOT_SET, .name = "unknown", .access = ACCESS_OWNER},
    {ISMR__REQUEST__BODY_GET_STATUS, .name = "get_status", LOOKS(ACCESS_READER, status)},
    {ISMR__REQUEST__BODY_BEGIN, .name = "begin", ALTERS(change_begin)},
    {ISMR__REQUEST__BODY_WRITE, .name = "write", ALTERS(change_write)},
    {ISMR__REQUEST__BODY_PREPARE, .name = "prepare", ALTERS(change_prepare)},
    {ISMR__REQUEST__BODY_COMMIT, .name = "commit", ALTERS(change_commit)},
    {ISMR__REQUEST__BODY_ABORT, .name = "abort", ALTERS(change_abort)},
    {ISMR__REQUEST__BODY_READ, .name = "read", LOOKS(ACCESS_READER, read)},
    {ISMR__REQUEST__BODY_ASK_UPDATE, .name = "ask_update", ALTERS(ue_ask_update)},
    {ISMR__REQUEST__BODY_QUERY, .name = "query", LOOKS(ACCESS_READER, query)},
    {ISMR__REQUEST__BODY_HINT, .name = "hint", LOOKS(ACCESS_READER, hint)},
    {ISMR__REQUEST__BODY_EVALUATE, .name = "evaluate", LOOKS(ACCESS_READER, evaluate)},
    {ISMR__REQUEST__BODY_SET_ACCESS, .name = "set_access", ALTERS(ownership_set_access)},
    {ISMR__REQUEST__BODY_DESTROY, .name = "destroy", ALTERS(ownership_destroy)},
    {ISMR__REQUEST__BODY_LIST, .name = "list", LOOKS(ACCESS_CERTIFIED, list)},
    {ISMR__REQUEST__BODY_DIGEST, .name = "digest", LOOKS(ACCESS_OWNER, digest)},
    {ISMR__REQUEST__BODY_PACK, .name = "pack", LOOKS(ACCESS_OWNER, pack)},
    {ISMR__REQUEST__BODY_DRILL, .name = "drill", LOOKS(ACCESS_OWNER, drill)},
};
_Static_assert(COUNT_OF(types) <= COUNTED_TYPES, "each type has its counters");

const struct request_type *request_type_of(const Ismr__Request *message, size_t *index)
{
    for (*index = COUNT_OF(types) - 1; *index > 0 && types[*index].body != message->body_case;)
        --*index;
    return &types[*index];
}
