/* Where passphrases come from: a file, or the terminal. Never an argument. */
#pragma once

#include "client/lib/ismr.h"

/* The callback for ismr_on_passphrase. `context` is the struct invocation. If it fails, it has
 * complained. */
ismr_result passphrase_supply(void *context, ismr_passphrase_use use, char *text, size_t *size);
