/* What raw bytes say about their encoding. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Names the kind of file, such as "a PDF", if its first bytes show that it is not text. Otherwise
 * NULL. */
const char *sniff_binary(const uint8_t *bytes, size_t size);
/* iconv's name for the Unicode encoding that a file's first bytes show, or NULL. */
const char *sniff_unicode(const uint8_t *bytes, size_t size);
/* The size of a code unit in an encoding that sniff_unicode gave: 1, 2 or 4. */
size_t unit_bytes(const char *encoding);
/* Whether a file's first bytes end in a whole line feed, in the encoding that they show. */
bool sniff_line_feed(const uint8_t *bytes, size_t size);

/* The length of the longest prefix, of at most `limit` bytes, that passes for Windows-1252. It ends
 * at a UTF-8 character, and at a run of high letters such as other alphabets give. To judge those,
 * it may look at all `size` bytes. */
size_t western_prefix(const uint8_t *bytes, size_t size, size_t limit);
