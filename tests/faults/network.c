/* Faults on sockets, and a trace of the messages inside TLS. */
#include "tests/faults/shim.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>

#define PREFIX_BYTES 4
#define TRACED_BYTES 160

static ssize_t on_send(int fd, const void *data, size_t size, int flags)
{
    enum action action = shim_point(CALL_SEND, "");
    if (action == ACTION_KILL) {
        shim_lock();
        shim_die();
    }
    if (action == ACTION_FULL)
        return (ssize_t)size;
    ssize_t sent = sendto(fd, data, action == ACTION_NONE ? size : (size + 1) / 2, flags, NULL, 0);
    if (action != ACTION_FAIL)
        return sent;
    shutdown(fd, SHUT_RDWR);
    errno = ECONNRESET;
    return -1;
}
REPLACES(send, on_send);

/* Traces the data of a TLS read or write if it is the start of a message. Each message starts a
 * call of its own, and is known by its first bytes: the protocol's version and the tag of its
 * id. */
static void trace_message(const char *event, const void *session, const uint8_t *data, size_t size)
{
    static const uint8_t start[] = {0x08, 0x01, 0x10};
    if (size < sizeof start || memcmp(data, start, sizeof start) != 0)
        return;
    char hex[2 * TRACED_BYTES + 1] = "";
    for (size_t i = 0; i < size && i < TRACED_BYTES; i++) {
        hex[2 * i] = "0123456789abcdef"[data[i] >> 4];
        hex[2 * i + 1] = "0123456789abcdef"[data[i] & 15];
    }
    shim_trace("%s\t%p\t%s", event, session, hex);
}

typedef int transfer_fn(void *session, uint8_t *data, size_t size, size_t *moved);
static transfer_fn *tls_write, *tls_read;

__attribute__((constructor)) static void find_openssl(void)
{
    tls_write = (transfer_fn *)dlsym(RTLD_NEXT, "SSL_write_ex");
    tls_read = (transfer_fn *)dlsym(RTLD_NEXT, "SSL_read_ex");
}

static int on_tls_write(void *session, uint8_t *data, size_t size, size_t *written)
{
    if (size > PREFIX_BYTES)
        trace_message("send", session, data + PREFIX_BYTES, size - PREFIX_BYTES);
    return tls_write(session, data, size, written);
}
REPLACES(SSL_write_ex, on_tls_write);

static int on_tls_read(void *session, uint8_t *data, size_t size, size_t *got)
{
    int result = tls_read(session, data, size, got);
    if (result == 1)
        trace_message("receive", session, data, *got);
    return result;
}
REPLACES(SSL_read_ex, on_tls_read);
