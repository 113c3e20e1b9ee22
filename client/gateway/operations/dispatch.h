/* Takes a request through its steps. After any has failed, only exchange_refuse is left to call. */
#pragma once

#include "client/gateway/operations/exchange.h"

/* Checks the signature of the exchange's request. */
MUST_USE status dispatch_authenticate(struct exchange *exchange, const struct access_keys *keys,
                                      int64_t now, struct error *error);
/* Finds the operation, refuses whatever the gateway would not do as asked, and opens `body`. */
MUST_USE status dispatch_begin(struct exchange *exchange, struct error *error);
/* Runs the operation, once `body` has been fed all that came, and fills the reply. */
MUST_USE status dispatch_finish(struct exchange *exchange, struct error *error);
