/* For tests that drive one connection themselves, below the client's rounds. */
#pragma once

#include "client/lib/transport/peers.h"

/* Waits for a call that has been started, and gives its result. */
static inline status call_wait(struct call *call, struct error *error)
{
    while (!call->done)
        TRY(peers_wait(call->owner, WAIT_FOREVER, error));
    call->announced = true;
    if (call->error.status != OK)
        *error = call->error;
    return call->error.status;
}
