#include "common/net/stream.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/ioctl.h>

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "common/base/openssl.h"
#include "common/base/scope.h"
#include "common/net/blocks.h"

#define READ_BYTES (128 * KIB)
#define WRITE_BYTES (256 * KIB) /* send this much at once, while it is in the cache */
#define RECORD_OVERHEAD 22
/* Well inside the 2^24.5 records that RFC 8446 allows one AES-GCM key. */
#define REKEY_BYTES ((uint64_t)1 << 34)

static size_t backlog_size(const struct backlog *backlog)
{
    return backlog->end - backlog->start;
}

static void backlog_free(struct backlog *backlog)
{
    block_give(backlog->data, 0);
    *backlog = (struct backlog){0};
}

static bool backlog_reserve(struct backlog *backlog, size_t more)
{
    if (backlog->data && more <= backlog->capacity - backlog->end)
        return true;
    size_t size = backlog_size(backlog), capacity = size + size / 2 + more;
    if (backlog->data && capacity <= backlog->capacity) {
        memmove(backlog->data, backlog->data + backlog->start, size);
        backlog->start = 0;
        backlog->end = size;
        return true;
    }
    /* A power of two, so that a spare block is likely to fit. */
    capacity = (size_t)1 << (64 - __builtin_clzll((capacity - 1) | 1));
    uint8_t *data = block_take(capacity);
    if (!data)
        return false;
    if (backlog->data)
        memcpy(data, backlog->data + backlog->start, size);
    block_give(backlog->data, 0);
    *backlog = (struct backlog){data, 0, size, capacity};
    return true;
}

static void send_backlog(struct stream *stream)
{
    struct backlog *out = &stream->out;
    while (backlog_size(out) > 0 && !stream->full && !stream->write_failure) {
        ssize_t sent = send(stream->fd, out->data + out->start, backlog_size(out), MSG_NOSIGNAL);
        if (sent >= 0) {
            out->start += (size_t)sent;
            stream->traffic.sent += (size_t)sent;
        } else if (errno == EAGAIN) {
            stream->full = true;
        } else if (errno != EINTR) {
            stream->write_failure = errno;
        }
    }
    if (backlog_size(out) == 0 || stream->write_failure)
        out->start = out->end = 0;
}

static void receive_backlog(struct stream *stream)
{
    struct backlog *in = &stream->in;
    if (stream->reads == 0 || stream->at_end)
        return;
    stream->reads--;
    in->start = in->end = 0;
    if (!backlog_reserve(in, READ_BYTES)) {
        stream->at_end = true;
        stream->read_failure = ENOMEM;
        return;
    }
    ssize_t got = recv(stream->fd, in->data, READ_BYTES, 0);
    if (got > 0) {
        in->end = (size_t)got;
        stream->traffic.received += (size_t)got;
    } else if (got == 0 || (errno != EAGAIN && errno != EINTR)) {
        stream->at_end = true;
        stream->read_failure = got == 0 ? 0 : errno;
    }
    if (got < (ssize_t)READ_BYTES)
        stream->reads = 0;
}

static int bio_write(BIO *bio, const char *data, size_t size, size_t *written)
{
    struct stream *stream = BIO_get_data(bio);
    if (!backlog_reserve(&stream->out, size))
        return 0;
    memcpy(stream->out.data + stream->out.end, data, size);
    stream->out.end += size;
    if (backlog_size(&stream->out) >= WRITE_BYTES)
        send_backlog(stream);
    *written = size;
    return 1;
}

static int bio_read(BIO *bio, char *data, size_t size, size_t *got)
{
    struct stream *stream = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    if (backlog_size(&stream->in) == 0)
        receive_backlog(stream);
    *got = min64(size, backlog_size(&stream->in));
    if (*got == 0) {
        backlog_free(&stream->in);
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(data, stream->in.data + stream->in.start, *got);
    stream->in.start += *got;
    return 1;
}

static long bio_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static BIO *bio_make(struct stream *stream)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static BIO_METHOD *method;
    pthread_mutex_lock(&lock);
    if (!method && (method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "ismr"))) {
        BIO_meth_set_write_ex(method, bio_write);
        BIO_meth_set_read_ex(method, bio_read);
        BIO_meth_set_ctrl(method, bio_control);
    }
    BIO *bio = method ? BIO_new(method) : NULL;
    pthread_mutex_unlock(&lock);
    if (bio)
        BIO_set_data(bio, stream);
    return bio;
}

status stream_open(struct stream *stream, struct tls *tls, const uint8_t *key, struct error *error)
{
    OPENSSL_OWN_ERRORS;
    stream->peer.pinned = key != NULL;
    if (key)
        memcpy(stream->peer.key, key, KEY_BYTES);
    stream->ssl = tls_session(tls, &stream->peer);
    BIO *bio = stream->ssl ? bio_make(stream) : NULL;
    if (!bio)
        return FAIL_MEMORY(error);
    SSL_set_bio(stream->ssl, bio, bio);
    return OK;
}

void stream_attach(struct stream *stream, int fd)
{
    /* A host that vanishes is noticed after two minutes. The socket works without any of these. */
    static const int options[][3] = {{IPPROTO_TCP, TCP_NODELAY, 1},
                                     {SOL_SOCKET, SO_KEEPALIVE, 1},
                                     {IPPROTO_TCP, TCP_KEEPIDLE, 60},
                                     {IPPROTO_TCP, TCP_KEEPINTVL, 10},
                                     {IPPROTO_TCP, TCP_KEEPCNT, 6}};
    for (size_t i = 0; i < COUNT_OF(options); i++)
        setsockopt(fd, options[i][0], options[i][1], &options[i][2], sizeof(int));
    stream->fd = fd;
}

void stream_close(struct stream *stream)
{
    SSL_free(stream->ssl);
    stream->ssl = NULL;
    close_fd(&stream->fd);
    backlog_free(&stream->in);
    backlog_free(&stream->out);
}

/* Turns an OpenSSL call that did not succeed into a status. OK means that it only needs more
 * input. */
static status explain(struct stream *stream, int result, struct error *error)
{
    int kind = SSL_get_error(stream->ssl, result);
    if (kind == SSL_ERROR_ZERO_RETURN)
        stream->at_end = true;
    if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_ZERO_RETURN)
        return OK;

    const char *reason = ERR_reason_error_string(ERR_get_error());
    if (stream->peer.refused)
        return FAIL(error, ERR_DENIED, "%s",
                    stream->peer.pinned ? "its key is not the one in the URL"
                                        : "its certificate holds no Ed25519 key");
    return FAIL(error, ERR_UNAVAILABLE, "TLS failed: %s", reason ? reason : "out of memory");
}

status stream_handshake(struct stream *stream, bool *done, struct error *error)
{
    OPENSSL_OWN_ERRORS;
    int result = SSL_do_handshake(stream->ssl);
    *done = result == 1;
    if (*done && stream->peer.pinned && !stream->peer.known)
        return FAIL(error, ERR_DENIED, "it showed no key");
    return *done ? OK : explain(stream, result, error);
}

status stream_read(struct stream *stream, uint8_t *data, size_t size, size_t *got,
                   struct error *error)
{
    OPENSSL_OWN_ERRORS;
    if (SSL_read_ex(stream->ssl, data, size, got) == 1)
        return OK;
    *got = 0;
    return explain(stream, 0, error);
}

status stream_reserve(struct stream *stream, size_t size, struct error *error)
{
    /* Besides the full records, allow for a last, partial one and for one that changes the TLS
     * key. */
    size_t room = size + (size / RECORD_BYTES + 3) * RECORD_OVERHEAD;
    return backlog_reserve(&stream->out, room) ? OK : FAIL_MEMORY(error);
}

void stream_write(struct stream *stream, const uint8_t *data, size_t size)
{
    if (size == 0 || stream->write_failure)
        return;
    OPENSSL_OWN_ERRORS;
    if (stream->traffic.sent - stream->rekeyed_at >= REKEY_BYTES &&
        SSL_key_update(stream->ssl, SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
        stream->rekeyed_at = stream->traffic.sent;
    size_t written;
    if (SSL_write_ex(stream->ssl, data, size, &written) != 1) {
        stream->write_failure = EPROTO;
        /* Hang up, or the peer would wait for the rest of the frame. */
        shutdown(stream->fd, SHUT_RDWR);
    }
}

void stream_flush(struct stream *stream)
{
    send_backlog(stream);
    if (backlog_size(&stream->out) == 0)
        backlog_free(&stream->out);
}

size_t stream_queued(const struct stream *stream)
{
    return backlog_size(&stream->out);
}

uint64_t stream_delivered(const struct stream *stream)
{
    int waiting = 0;
    if (stream->fd < 0 || ioctl(stream->fd, SIOCOUTQ, &waiting) != 0)
        waiting = 0;
    return stream->traffic.sent - min64(stream->traffic.sent, (unsigned)waiting);
}
