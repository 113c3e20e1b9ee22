/* The daemon's command line. */
#pragma once

#include <stdbool.h>

#include "common/base/buffer.h"
#include "common/net/url.h"

enum destination {
    MOVE_NOTHING,
    MOVE_TO_BUCKET,
    MOVE_TO_DISK
};

struct options {
    const char *data;
    const char *storage; /* s3://BUCKET/PREFIX, not yet parsed; NULL for the local disk */
    const char *nats;    /* URLs, not yet parsed; NULL for no workers */
    const char *nats_ca, *nats_cert, *nats_key, *nats_credentials; /* paths, or NULL */
    enum destination move;
    struct endpoint listen, metrics;
    bool has_metrics, drill, worker;
    bool finished;         /* --help or --version was answered, so there is nothing to run */
    struct buffer allowed; /* the keys given with --allow, end to end */
    uint64_t threads;
    uint64_t max_files; /* set by no flag: the process's limit on open files */
    uint64_t max_connections, max_memories, max_bytes, max_anonymous_queries;
    uint64_t buffer_bytes, hint_bytes, segment_bytes, cache_bytes;
    uint64_t evaluate_rate, evaluate_burst;
    uint64_t handshake_seconds, idle_seconds;
};

/* `options` starts as zeros. The caller frees `allowed`, even after a failure. */
MUST_USE status options_parse(struct options *options, int argc, char **argv, struct error *error);
