/* Text for people. Whatever came from outside goes through here, so that no control character
 * reaches a terminal. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "client/lib/ismr.h"

/* Writes control characters and bytes that are not UTF-8 as escapes, such as \n and \x1b. Returns
 * the columns taken. A NULL `to` only measures. */
size_t print_escaped(FILE *to, const char *data, size_t size);
/* print_escaped for a string that ends with a NUL. */
size_t print_name(FILE *to, const char *name);
/* print_name that also doubles each backslash, so that no two names look alike. Messages and data
 * keep theirs, since they are read as text and not used to tell things apart. */
void print_file_name(FILE *to, const char *name);
/* Escapes as print_escaped does, but lets line ends and tabs through. */
void print_lines(FILE *to, const char *data, size_t size);
/* Whether a character could move the cursor or reorder the text around it. */
bool is_control(int32_t character);

enum style {
    PLAIN,
    BOLD,
    RED,
    GREEN,
    YELLOW
};
/* The escape sequence that starts a style. It is empty if `to` is no terminal, or NO_COLOR is set.
 */
const char *style(FILE *to, enum style which);
/* Whether `stream` is a terminal that takes escape sequences. */
bool is_screen(FILE *stream);

/* A size as text, such as "1.5 MiB". The string lasts to the end of the caller's block. */
#define SIZE_TEXT(bytes) format_size((char[SIZE_TEXT_BYTES]){0}, bytes)
#define SIZE_TEXT_BYTES 24
const char *format_size(char text[SIZE_TEXT_BYTES], uint64_t bytes);
/* "s", unless `count` is 1. */
const char *plural(uint64_t count);
