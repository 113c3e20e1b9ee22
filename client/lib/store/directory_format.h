/* A store's directory as a string of bytes; docs/formats.md describes it. */
#pragma once

#include "client/lib/store/directory.h"

/* Appends the stored form to `out`. */
MUST_USE status directory_encode(const struct directory *directory, struct buffer *out,
                                 struct error *error);
/* Fills an empty directory of a store of `slots` slots, from bytes that may be hostile. It checks
 * the order, that no entry lies under a file or link, and that each extent lies in stamped slots of
 * one group. */
MUST_USE status directory_decode(struct directory *directory, const uint8_t *data, size_t size,
                                 uint64_t slots, struct error *error);
