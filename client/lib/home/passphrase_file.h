/* Reads a passphrase from the first line of a file, a pipe or a terminal. */
#pragma once

#include "client/lib/home/passphrase.h"
#include "client/lib/observer.h"

/* Sets `passphrase` to the line as text, or to its bytes if it is not text. Sets `undecoded` to
 * what release 0.1.0 read from the same file, or leaves it empty if that is no different. `is_new`
 * says that the passphrase is to protect something, and not to open it. */
MUST_USE status passphrase_read(struct passphrase *passphrase, struct passphrase *undecoded, int fd,
                                bool is_new, struct observer *observer, struct error *error);
