/* Reads a text that a person typed, saved or mailed, and that is whole in memory. Each function
 * replaces the content of `text`. Every line of the result ends in LF, but perhaps the last, and a
 * NUL follows it and is not counted. `name` is for messages. The bytes may be hostile, or secret.
 */
#pragma once

#include "common/base/buffer.h"

/* Gives the text in UTF-8, or refuses it. Sets `*guessed` if it had to be read as Windows-1252. */
MUST_USE status text_read(struct buffer *text, const void *data, size_t size, const char *name,
                          bool *guessed, struct error *error);

/* For a text in which only ASCII matters, such as a key among notes. Gives printable ASCII, and
 * undoes what editors and mail do: any white space becomes a space, typographic quotes and hyphens
 * become plain, and invisible characters go. Every other character becomes a question mark. */
MUST_USE status text_read_ascii(struct buffer *text, const void *data, size_t size,
                                const char *name, struct error *error);

/* The same for one pasted word, such as a URL. It also drops the white space, quotes, brackets and
 * punctuation around the word. */
MUST_USE status text_read_word(struct buffer *text, const char *pasted, struct error *error);
