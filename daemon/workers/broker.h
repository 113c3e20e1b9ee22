/* A connection to a NATS broker, which is made again whenever it is lost. This is the only code
 * that uses the NATS library. Messages to one subject arrive in order, but any may be lost, and the
 * broker may forge or repeat them. */
#pragma once

#include "daemon/base/counters.h"
#include "daemon/base/options.h"

/* The most in one message. A broker's `max_payload` must be no lower. */
#define BROKER_MESSAGE_BYTES (64 * KIB)
#define BROKER_SUBJECT_BYTES 96

struct broker;

/* Is called for each message to the broker's own subject, one at a time, on a thread of the
 * broker's. It may call broker_send. */
typedef void broker_listener(void *context, const uint8_t *data, size_t size);

/* Reads the files that the --nats flags name, and starts to connect in the background. So it fails
 * for a bad URL or a bad file, with ERR_INVALID, and not for a broker that is down or refuses.
 * Those are logged when they begin and end, and `counters->broker_connected` follows them.
 * `*broker` starts as NULL, and is closed even after a failure. It borrows `options` and
 * `counters`. */
MUST_USE status broker_open(struct broker **broker, const struct options *options,
                            struct counters *counters, const char *subject,
                            broker_listener *listener, void *context, struct error *error);
/* Queues a copy of the message, and never waits for the network. It is dropped while there is no
 * connection, or if 128 MiB are queued. For any thread. */
void broker_send(struct broker *broker, const char *subject, const uint8_t *data, size_t size);
/* Spends up to a second on sending what is queued. The listener is not called once this has
 * returned, and may be running until then. Accepts NULL. */
void broker_close(struct broker *broker);
