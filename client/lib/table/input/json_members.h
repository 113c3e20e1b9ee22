/* Takes the members out of a JSON object on one line, with each value's text as it was written. */
#pragma once

#include "client/lib/table/input/lines.h"

#define MAX_JSON_DEPTH 256 /* of arrays and objects, the outermost included */

/* All zeros is ready for use. */
struct members {
    const char *start, *at, *end;
    bool begun;
    struct buffer decoded; /* the strings that had escapes */
};

/* In both calls, ERR_INVALID says what is wrong and where in the line. The line must be as
 * lines_next gave it. */
MUST_USE status members_open(struct members *object, const struct line *line, struct error *error);
/* Takes the next member. After the last, `name->data` is NULL. A string comes decoded, null as
 * empty, and any other value as its text. Both last as long as the line, and no NUL follows them.
 */
MUST_USE status members_next(struct members *object, ismr_text *name, ismr_text *value,
                             struct error *error);
void members_free(struct members *object);
