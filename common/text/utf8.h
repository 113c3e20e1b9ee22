/* Where UTF-8 is valid, and which of its characters are white space. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define UTF8_MARK "\xef\xbb\xbf" /* the byte-order mark */

/* The length of the byte-order mark that the bytes start with, or 0. */
size_t mark_prefix(const uint8_t *bytes, size_t size);
/* The length of the longest prefix that is ASCII. */
size_t ascii_prefix(const uint8_t *bytes, size_t size);
/* The length of the longest prefix that consists of whole UTF-8 characters. */
size_t utf8_prefix(const uint8_t *bytes, size_t size);
/* Whether the bytes begin with a UTF-8 character other than ASCII. */
bool starts_utf8(const uint8_t *bytes, size_t size);
/* Unicode's white space, and a stray byte-order mark. */
bool character_is_space(int32_t character);
/* The length of the longest prefix that consists of those. */
size_t space_prefix(const uint8_t *bytes, size_t size);
