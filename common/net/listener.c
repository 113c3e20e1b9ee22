#include "common/net/listener.h"

#include <errno.h>
#include <netinet/in.h>

#include "common/base/scope.h"

#define BACKLOG 4096

status listener_open(int *fd, struct endpoint *endpoint, struct error *error)
{
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    char text[ENDPOINT_TEXT_BYTES];
    TRY(endpoint_resolve(endpoint, &address, error));
    endpoint_format(text, endpoint);

    /* [::] takes IPv4 too, whatever the system's default. */
    int yes = 1, no = 0;
    *fd = socket(address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (*fd < 0 || setsockopt(*fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) != 0 ||
        (address.ss_family == AF_INET6 &&
         setsockopt(*fd, IPPROTO_IPV6, IPV6_V6ONLY, &no, sizeof no) != 0) ||
        bind(*fd, (struct sockaddr *)&address, size) != 0 || listen(*fd, BACKLOG) != 0 ||
        getsockname(*fd, (struct sockaddr *)&address, &size) != 0) {
        status result = FAIL_ERRNO(error, ERR_UNAVAILABLE, "cannot listen on %s", text);
        close_fd(fd);
        return result;
    }
    struct endpoint bound;
    endpoint_from_address(&bound, &address);
    endpoint->port = bound.port;
    return OK;
}

int listener_accept(int fd)
{
    int accepted;
    do
        accepted = accept4(fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    while (accepted < 0 && (errno == EINTR || errno == ECONNABORTED));
    return accepted;
}
