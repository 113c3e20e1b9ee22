/* Files of keys that the user names and keeps outside the home: recovery keys and exports. */
#pragma once

#include "client/lib/home/recovery_key.h"

/* Reads a recovery key. If `path` is NULL, `key` is left as zeros, which stands for no key. */
MUST_USE status recovery_key_read(struct recovery_key *key, const char *path, struct error *error);
/* The same, and unless `named` is NULL, gives it as its servers the daemons that the file names. */
MUST_USE status recovery_file_read(struct recovery_key *key, struct record *named, const char *path,
                                   struct error *error);
/* Creates `path` durably, with mode 0600. It fails if that exists, and makes no file beside it. */
MUST_USE status key_file_create(const char *path, const struct buffer *content,
                                struct error *error);
