/* libmicrohttpd, loaded only when it is needed. Linked in, it and GnuTLS would add 1.5 ms to the
 * start of every other command. */
#pragma once

#include <microhttpd.h>

#include "common/base/error.h"

#define MICROHTTPD_FUNCTIONS(X)                                                                    \
    X(start_daemon)                                                                                \
    X(stop_daemon)                                                                                 \
    X(get_connection_info)                                                                         \
    X(get_connection_values_n)                                                                     \
    X(set_connection_option)                                                                       \
    X(create_response_from_buffer)                                                                 \
    X(create_response_from_callback)                                                               \
    X(add_response_header)                                                                         \
    X(queue_response)                                                                              \
    X(destroy_response)

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a member's name. */
#define MICROHTTPD_MEMBER(name) typeof(MHD_##name) *name;

/* `mhd.start_daemon` is MHD_start_daemon, once microhttpd_load has succeeded. */
extern struct microhttpd {
    MICROHTTPD_FUNCTIONS(MICROHTTPD_MEMBER)
} mhd;

MUST_USE status microhttpd_load(struct error *error);
