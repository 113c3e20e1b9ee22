/* Makes a TCP connection without blocking. A host's addresses are tried in order, each getting a
 * short head start on the next, and the first to answer wins. */
#pragma once

#include <uv.h>

#include "common/net/url.h"

struct dial;

/* Receives the connected socket, which it then owns, or -1 and the reason. By then the dial is
 * over, and must not be cancelled. */
typedef void dial_fn(void *context, int fd, const struct error *why);

/* `done` is called from the loop, never from here. */
MUST_USE status dial_start(struct dial **dial, uv_loop_t *loop, const struct endpoint *endpoint,
                           dial_fn *done, void *context, struct error *error);
/* Does not wait, even for a name that is being looked up. Accepts NULL. */
void dial_cancel(struct dial *dial);
