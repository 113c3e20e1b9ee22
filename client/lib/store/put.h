/* Puts a file, a tree or a stream in place of whatever a store has under one name. */
#pragma once

#include "client/lib/handle.h"
#include "client/lib/local/entry.h"

struct put_input {
    const struct listing *found; /* sorted, and all within the first one's name */
    /* The content lies under `path`. Otherwise the one entry is the output of `command` or, if that
     * is NULL too, what `fd` gives. */
    const char *path, *command;
    int fd;
};

/* Follows the handle's options, and leaves the summary in it. */
MUST_USE status put(ismr *client, const char *store, struct put_input input, struct error *error);
