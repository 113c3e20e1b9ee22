/* Sets the NATS library up for one broker: its timing, its TLS and its credentials. */
#pragma once

#include "daemon/base/options.h"
#include "daemon/workers/broker_login.h"
#include "daemon/workers/nats_library.h"

/* How long a broker may take to let us in, to take a message, or to answer a ping. */
#define BROKER_PATIENCE_MS 3000

struct broker_settings {
    natsOptions *library; /* lacks only the URL */
    struct credentials credentials;
};

/* Reads the files that the --nats flags name. With `tls`, the broker's certificate must be for
 * `host`. `*settings` is set only on success. */
MUST_USE status broker_settings_make(struct broker_settings **settings,
                                     const struct options *options, const char *host, bool tls,
                                     struct error *error);
/* Accepts NULL. No connection that was made with the settings may remain. */
void broker_settings_free(struct broker_settings *settings);
