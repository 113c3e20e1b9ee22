/* Small private files, written so that a crash leaves the old content or the new. */
#pragma once

#include <limits.h>

#include "common/base/buffer.h"

/* Formats a path into `path`, or fails if it is too long. */
MUST_USE status path_format(char path[PATH_MAX], struct error *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Writes all of `data`. `name` is for the message. */
MUST_USE status fd_write(int fd, const void *data, size_t size, const char *name,
                         struct error *error);
/* Reads `size` bytes, or fewer at the end of the input, and sets `got`. */
MUST_USE status fd_read(int fd, void *data, size_t size, size_t *got, const char *name,
                        struct error *error);

/* Replaces the content of `content` with the file's. ERR_NOT_FOUND if it is absent; ERR_INVALID if
 * it is larger than `limit`. If file_write or file_erase runs at the same time, this sees the file
 * as it was before or after, and never half overwritten. */
MUST_USE status file_read(const char *path, size_t limit, struct buffer *content,
                          struct error *error);

enum file_flags {
    FILE_SECRET = 1,    /* overwrite the content that this replaces */
    FILE_EXCLUSIVE = 2, /* fail, with `system` set to EEXIST, if the file exists */
    FILE_CACHE = 4,     /* atomic for other processes, but not synced: readers must check it */
};

/* Writes `path` durably with mode 0600, by way of `path`.new. Writers of one path take turns. */
MUST_USE status file_write(const char *path, const void *data, size_t size, unsigned flags,
                           struct error *error);
/* Removes a file durably and overwrites its content, with any `path`.new that a crash left.
 * Succeeds if the file is absent. Whether overwriting reaches the medium is up to the file
 * system. */
MUST_USE status file_erase(const char *path, struct error *error);

/* Makes a directory and its parents durably, with mode 0700. */
MUST_USE status directory_make(const char *path, struct error *error);
/* Syncs the directory that holds `path`. */
MUST_USE status directory_sync_parent(const char *path, struct error *error);
