/* /metrics and /health over HTTP, on a thread of their own. Neither names any memory or client. */
#pragma once

#include "daemon/base/counters.h"
#include "daemon/base/options.h"

struct metrics {
    const struct options *options;
    const struct counters *counters;
    struct MHD_Daemon *http;
};

MUST_USE status metrics_start(struct metrics *metrics, struct error *error);
/* Does nothing unless metrics_start succeeded. */
void metrics_stop(struct metrics *metrics);
