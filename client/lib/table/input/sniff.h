/* What raw bytes say about their encoding. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* From a file's first bytes: what it is, as in "a PDF", if that is not text; or NULL. */
const char *sniff_binary(const uint8_t *bytes, size_t size);
/* From a file's first bytes: iconv's name for the Unicode form that they show, or NULL. */
const char *sniff_unicode(const uint8_t *bytes, size_t size);

/* The length of the longest prefix, of at most `limit` bytes, that passes for Windows-1252. It ends
 * at a UTF-8 character, and at a run of high letters such as other alphabets give. To judge those,
 * it may look at all `size` bytes. */
size_t western_prefix(const uint8_t *bytes, size_t size, size_t limit);
