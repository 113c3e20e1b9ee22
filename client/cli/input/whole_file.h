/* A whole file, or all of standard input, read into memory: the keys of `lookup --keys`, or the
 * data of `write`. It may be secret, so no copy is left behind. A function that fails has
 * complained. */
#pragma once

#include "client/lib/ismr.h"

/* All zeros is empty. A NUL follows the bytes. */
struct whole_file {
    char *data;
    size_t size;
    size_t room; /* the bytes that are mapped at `data` */
};

/* Reads a whole file, or standard input for "-". ISMR_INVALID if it holds more than `limit`
 * bytes. The memory taken never grows much past `limit`, however long the input is. */
ismr_result whole_file_read(struct whole_file *input, const char *path, size_t limit);
/* What a message calls that file. */
const char *whole_file_name(const char *path);
/* Wipes the bytes, frees them, and leaves `input` empty. */
void whole_file_free(struct whole_file *input);
