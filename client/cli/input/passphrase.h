/* Where passphrases come from: a file, or the terminal. Never an argument. */
#pragma once

#include "client/cli/parsing/arguments.h"

struct passphrase_source {
    ismr *client;
    const struct invocation *line;
};

/* The callback for ismr_on_passphrase. `context` is a struct passphrase_source. If it fails, it has
 * complained. */
ismr_result passphrase_supply(void *context, ismr_passphrase_use use, char *text, size_t *size);
