/* Accepts TCP connections. The listener is a plain socket, since libuv accepts only into streams of
 * its own, whose writes can raise SIGPIPE. */
#pragma once

#include "common/net/url.h"

/* Gives a listening socket that never blocks, and sets the port that it got. */
MUST_USE status listener_open(int *fd, struct endpoint *endpoint, struct error *error);
/* The socket of the next connection, or -1 and errno, which is EAGAIN if none waits. */
int listener_accept(int fd);
