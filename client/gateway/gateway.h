/* The S3 gateway: offers stores as buckets. docs/gateway.md says what it does for its clients. */
#pragma once

#include "client/lib/ismr.h"

/* All of it is borrowed until gateway_stop. */
struct gateway_options {
    const char *const *stores; /* ending with NULL */
    const char *address;       /* HOST:PORT */
    const char *access_key, *secret_key;
    const char *certificate_path, *key_path; /* both NULL for plain HTTP, which needs loopback */
    const char *privacy;                     /* as for ismr_get */
    /* Hears what the owner should know, on any thread, but on one at a time. */
    void (*log)(const char *message);
};

struct gateway;

/* Starts serving, on threads of its own, with the handle's home, timeout and quorum. It asks for
 * any passphrase now, and never again. A failure leaves its message in the handle. The process must
 * have called parallel_keep_threads. */
ismr_result gateway_start(struct gateway **gateway, ismr *client,
                          const struct gateway_options *options);
const char *gateway_url(const struct gateway *gateway);
/* Call it about once a second. */
void gateway_tick(struct gateway *gateway);
/* Gives the requests that are at work a few seconds, and then ends them. Accepts NULL. */
void gateway_stop(struct gateway *gateway);
