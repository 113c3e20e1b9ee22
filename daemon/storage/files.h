/* Files and directories under the daemon's own, where anything may stand in a file's place. */
#pragma once

#include "common/base/file.h"

/* Whether this errno means that a path leads to nothing. */
bool files_is_astray(int number);
/* Whether the failure was for want of disk space. */
bool is_disk_full(const struct error *error);

/* Opens a file with open's `flags`, and gives its size. ERR_NOT_FOUND if it is absent, and
 * ERR_CORRUPT if it is no regular file: a pipe would block its reader for ever. */
MUST_USE status files_open(const char *path, int flags, int *fd, uint64_t *size,
                           struct error *error);
/* Fails as files_open would. */
MUST_USE status files_check(const char *path, struct error *error);
/* Reads exactly `size` bytes. ERR_CORRUPT if the file ends first, or the disk cannot give them. */
MUST_USE status files_read_at(int fd, const char *path, uint64_t offset, void *to, size_t size,
                              struct error *error);
MUST_USE status files_write_at(int fd, const char *path, uint64_t offset, const uint8_t *data,
                               size_t size, struct error *error);
/* Removes a file or an empty directory, though not durably. Succeeds if it is absent. */
MUST_USE status files_remove(const char *path, struct error *error);
/* Makes the names in a directory durable. Succeeds if it is absent. */
MUST_USE status files_sync_directory(const char *path, struct error *error);

typedef status file_visitor(void *context, const char *path, const char *name, struct error *error);
/* Calls `visit` for each entry of a directory, until a call fails. An absent one has none. */
MUST_USE status files_list(const char *directory, file_visitor *visit, void *context,
                           struct error *error);
