/* One request to one daemon, and what came of it. peers.h starts and ends calls. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/limits.h"
#include "common/net/message.h"
#include "proto/wire.pb-c.h"

/* A request about the memory `id`, which it borrows. The caller adds the body. */
static inline Ismr__Request request_about(const uint8_t id[ID_BYTES], Ismr__Request__BodyCase body)
{
    Ismr__Request request = ISMR__REQUEST__INIT;
    request.memory = message_bytes(id, ID_BYTES);
    request.body_case = body;
    return request;
}

/* All zeros is an idle call. It must stay in place from call_start to call_end. */
struct call {
    unsigned peer;
    bool done;
    bool announced; /* private: a wait has returned since it became done */
    /* Once done: OK, or a failure whose message names the daemon. CODE_DENIED and a wrong key give
     * ERR_DENIED, and all else ERR_UNAVAILABLE. The daemon's own words are made printable. */
    struct error error;
    Ismr__Code code;                /* the daemon's refusal; CODE_OK if it did not reply at all */
    Ismr__Reply *reply;             /* on success alone. Its content is untrusted */
    uint64_t packed, packing_bytes; /* the latest Reply.packed, which is untrusted too */

    struct peers *owner; /* private from here on */
    struct call *next, **link;
    struct pending *pending;
};
