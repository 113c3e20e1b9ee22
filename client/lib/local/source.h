/* The bytes of a file or a stream that is being stored, with a look at those ahead. */
#pragma once

#include <sys/stat.h>

#include "client/lib/observer.h"
#include "common/base/buffer.h"

/* It starts as zeros but for the first three fields, and borrows those. */
struct source {
    int fd;
    const char *path; /* for messages */
    struct observer *observer;

    uint64_t offset;     /* of the next byte */
    uint64_t size;       /* that it is thought to have, or 0 */
    bool sparse;         /* it is searched for holes */
    uint64_t data_end;   /* where the next hole begins; UINT64_MAX if there is none */
    bool ended;          /* the descriptor has nothing more */
    bool failed;         /* it could not be read */
    struct buffer ahead; /* bytes that have been read, of which `taken` are used up */
    size_t taken;
};

/* Starts at the descriptor's present place. With `info`, that must be the start of a regular file,
 * and its holes are found. */
void source_start(struct source *source, const struct stat *info);
void source_free(struct source *source);

/* Moves past any hole that begins here, and gives its length. */
MUST_USE status source_skip_hole(struct source *source, uint64_t *length, struct error *error);
/* The next two give fewer bytes than are `wanted` only before a hole or at the end. */
MUST_USE status source_read(struct source *source, uint8_t *to, size_t wanted, size_t *got,
                            struct error *error);
/* Shows bytes without moving past them. */
MUST_USE status source_peek(struct source *source, size_t wanted, const uint8_t **data, size_t *got,
                            struct error *error);
/* Moves past bytes that source_peek has shown. */
void source_skip(struct source *source, size_t length);
/* How many bytes are thought to come before a hole or the end; 0 if that is not known. */
uint64_t source_expected(const struct source *source);
