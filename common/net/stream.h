/* TLS over a socket that never blocks. Ciphertext is buffered both ways, so that one system call
 * moves many records. Only channel.c uses it, and tells it through `reads` and `full` when the
 * socket is ready. */
#pragma once

#include "common/net/tls.h"

#define RECORD_BYTES (16 * KIB)

struct traffic {
    uint64_t sent, received;
};

/* A queue of ciphertext: the bytes from `start` to `end` have yet to be sent or decrypted. */
struct backlog {
    uint8_t *data;
    size_t start, end, capacity;
};

/* Starts as zeros with an `fd` of -1, and stays in place once open. */
struct stream {
    int fd;
    SSL *ssl;
    struct tls_peer peer;
    struct traffic traffic;
    struct backlog in, out;
    unsigned reads;   /* how many more times the socket may be read; the caller sets it */
    bool full;        /* the socket took no more; the caller clears it */
    bool at_end;      /* all that the peer sent has been read */
    int read_failure; /* errno values. After a failed write, output is dropped */
    int write_failure;
    uint64_t rekeyed_at;
};

/* A client passes in `key` the one key that it will accept from the daemon. A daemon passes
 * NULL. */
MUST_USE status stream_open(struct stream *stream, struct tls *tls, const uint8_t *key,
                            struct error *error);
/* Takes over a connected socket. */
void stream_attach(struct stream *stream, int fd);
void stream_close(struct stream *stream);

MUST_USE status stream_handshake(struct stream *stream, bool *done, struct error *error);
/* Sets `got` to 0 if nothing can be read now. */
MUST_USE status stream_read(struct stream *stream, uint8_t *data, size_t size, size_t *got,
                            struct error *error);

/* Makes room for writes of `size` bytes in all, in whole records but for the last. */
MUST_USE status stream_reserve(struct stream *stream, size_t size, struct error *error);
/* Encrypts and queues. A failure shows in `write_failure`. */
void stream_write(struct stream *stream, const uint8_t *data, size_t size);
/* Writes what the socket takes, and gives back memory that is no longer needed. */
void stream_flush(struct stream *stream);
size_t stream_queued(const struct stream *stream);
uint64_t stream_delivered(const struct stream *stream);
