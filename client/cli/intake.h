/* What commands read for themselves. The functions that can fail have complained when they do. */
#pragma once

#include <stdbool.h>

#include "client/lib/ismr.h"

/* All zeros is empty. A NUL follows the bytes. */
struct intake {
    char *data;
    size_t size;
    size_t room; /* the bytes that are mapped at `data` */
};

/* Reads a whole file, or standard input for "-". ISMR_INVALID if it holds more than `limit`,
 * which is also the most memory that it takes. */
ismr_result intake_read(struct intake *input, const char *path, size_t limit);
/* Turns UTF-16 with a byte-order mark into UTF-8, drops any mark, and refuses a NUL. */
ismr_result intake_as_text(struct intake *input, const char *path);
/* Wipes it too. */
void intake_free(struct intake *input);

/* Asks on the terminal, after the caller has said what is at stake. Anything but yes is no. */
bool confirm(void);
/* Tells a person who may not expect it that the command now waits for typing. */
void prompt_for_input(void);
