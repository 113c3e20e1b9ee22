/* Who gets in, and who must go to make room. Connections that strangers hold open, with or without
 * a handshake, never keep an owner out. For the loop alone. */
#pragma once

#include <stdbool.h>
#include <uv.h>

#include "common/net/url.h"

struct server;
struct connection;

/* All zeros is closed. */
struct acceptor {
    bool open;
    int fd;
    uv_poll_t poll;
    uv_check_t each_turn;
};

/* Starts to listen, and sets the port that it got. */
MUST_USE status acceptor_open(struct server *server, struct endpoint *endpoint,
                              struct error *error);
/* Takes connections again, if a want of files or memory had stopped that. */
void acceptor_resume(struct acceptor *acceptor);
void acceptor_close(struct acceptor *acceptor);

/* Counts in a connection that has finished its handshake, if there is room for it. */
bool door_admit(struct connection *connection);
/* Counts out a connection that has closed, admitted or not. */
void door_forget(const struct connection *connection);
