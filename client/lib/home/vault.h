/* The home's secret files, which are encrypted if it has a passphrase. */
#pragma once

#include "client/lib/home/home.h"

/* The largest file of keys that is read: a record, an identity or an export. */
#define MAX_CONTAINER_BYTES (16 * MIB)

/* Gets a new passphrase from the callback that ismr_on_passphrase set, and stretches it. */
MUST_USE status vault_ask_new(struct home *home, ismr_passphrase_use use,
                              struct stretched *stretched, struct error *error);
/* Gets a passphrase from that callback, and does with it what locked_open does. */
MUST_USE status vault_ask_to_open(struct home *home, ismr_passphrase_use use,
                                  const struct locked *locked, struct stretched *stretched,
                                  struct buffer *plain, struct error *error);
/* Whether the home has a passphrase. */
bool vault_exists(struct home *home);
/* Sets or changes the passphrase or, with `remove`, takes it away. */
MUST_USE status vault_change(struct home *home, bool remove, struct error *error);

/* These three do what file_read, file_write and file_erase do, and decrypt or encrypt on the way.
 * They ask for the passphrase when it is first needed. */
MUST_USE status vault_read(struct home *home, const char *path, size_t limit,
                           struct buffer *content, struct error *error);
MUST_USE status vault_write(struct home *home, const char *path, const struct buffer *content,
                            unsigned flags, struct error *error);
MUST_USE status vault_erase(struct home *home, const char *path, struct error *error);
/* Durably renames a file, replacing whatever is at `to`. */
MUST_USE status vault_move(struct home *home, const char *from, const char *to,
                           struct error *error);

/* Reads a secret file that is a container (see container.h). `payload` points into `file`. */
MUST_USE status vault_read_container(struct home *home, const char *path, const char *magic,
                                     struct buffer *file, struct reader *payload,
                                     struct error *error);
/* Writes `payload` as such a file. `flags` are those of file_write. */
MUST_USE status vault_write_container(struct home *home, const char *path, const char *magic,
                                      const uint8_t *payload, size_t size, unsigned flags,
                                      struct error *error);
