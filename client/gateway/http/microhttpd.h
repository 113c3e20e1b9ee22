/* libmicrohttpd, loaded only when it is needed. Linked in, it and GnuTLS would add 1.5 ms to the
 * start of every other command. */
#pragma once

#include <microhttpd.h>

#include "common/base/late_library.h"

#define MICROHTTPD_FUNCTIONS(X)                                                                    \
    X(MHD_start_daemon)                                                                            \
    X(MHD_stop_daemon)                                                                             \
    X(MHD_get_connection_info)                                                                     \
    X(MHD_get_connection_values_n)                                                                 \
    X(MHD_set_connection_option)                                                                   \
    X(MHD_create_response_from_buffer)                                                             \
    X(MHD_create_response_from_callback)                                                           \
    X(MHD_add_response_header)                                                                     \
    X(MHD_queue_response)                                                                          \
    X(MHD_destroy_response)

/* Has the functions once microhttpd_load has succeeded. */
extern struct microhttpd {
    MICROHTTPD_FUNCTIONS(LATE_MEMBER)
} mhd;

MUST_USE status microhttpd_load(struct error *error);
