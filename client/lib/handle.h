/* What stands behind the public `ismr` handle. */
#pragma once

#include "client/lib/home/home.h"
#include "client/lib/options.h"
#include "common/net/identity.h"

struct ismr {
    struct error error;
    struct observer observer;
    struct home home;
    struct options options; /* for the next call */
    ismr_stored stored;     /* of the latest put */
    ismr_change_fn *on_change;
    void *change_context;
    char id[KEY_TEXT_BYTES];
    struct buffer text; /* backs a string that was returned to the caller */
};

/* Ends a public call: `return handle_finish(client, publish(client, ..., &client->error));` */
static inline ismr_result handle_finish(ismr *client, status result)
{
    client->observer.latest = (ismr_progress){0};
    client->observer.cancelled = false;
    client->home.refusal = OK;
    client->home.quorum = 0;
    options_clear(&client->options);
    return (ismr_result)result;
}

/* The failure of a call that one of its callbacks stopped. */
static inline status handle_stopped(ismr *client)
{
    return FAIL(&client->error, ERR_UNAVAILABLE, "stopped by the caller");
}
