/* The envelope of the client's own files: an 8-byte magic, a 32-bit format version, the payload,
 * and a BLAKE2b-256 checksum of all that. */
#pragma once

#include "common/base/buffer.h"

/* Appends the container to `out`. */
MUST_USE status container_wrap(struct buffer *out, const char magic[8], const uint8_t *payload,
                               size_t size, struct error *error);
/* Points `payload` into `data`. ERR_INVALID for another kind of file or a newer format; ERR_CORRUPT
 * for a damaged one. `name` is for the message. */
MUST_USE status container_unwrap(struct reader *payload, const char magic[8], const uint8_t *data,
                                 size_t size, const char *name, struct error *error);
