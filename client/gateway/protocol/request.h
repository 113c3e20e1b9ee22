/* The line and the headers of an HTTP request, with its target taken apart as S3 does. */
#pragma once

#include "common/base/buffer.h"

#define MAX_FIELDS 128 /* headers; and parameters of the query */

struct field {
    char *name, *value;
};

/* All zeros is empty. It owns its strings. */
struct request {
    char *method;
    char *path;   /* decoded, and never tidied: "/bucket/a//b" stays as it is */
    char *bucket; /* the path's first component, or NULL for "/" */
    char *key;    /* what follows the slash after that, or NULL if nothing does */
    /* Decoded, with a plus for a space. One that has no "=" has an empty value. */
    struct field parameters[MAX_FIELDS];
    /* With names in lower case, and values without white space at their ends. The values of a
     * header that is repeated are joined by commas. */
    struct field headers[MAX_FIELDS];
    size_t parameter_count, header_count;
};

/* `target` is as it was sent. Refuses one that is no path, has a broken escape, decodes to a NUL
 * or repeats a parameter. The request is freed even after a failure. */
MUST_USE status request_parse(struct request *request, const char *method, const char *target,
                              struct error *error);
/* Refuses a name that is no token, and a value with a control character other than a tab. */
MUST_USE status request_add_header(struct request *request, const char *name, const char *value,
                                   struct error *error);
void request_free(struct request *request);

/* Both give NULL for one that is absent. A header's name is given in lower case. */
const char *request_header(const struct request *request, const char *name);
const char *request_parameter(const struct request *request, const char *name);

/* Whether the text has no control character other than a tab. */
bool fits_in_header(const char *text);
/* Decodes escapes in place, and leaves any plus. False for a broken escape, or one of NUL. */
bool percent_decode(char *text);
/* Appends `text` with all but letters, digits and "-._~" escaped in upper case. No NUL follows. */
MUST_USE status percent_encode(struct buffer *out, const char *text, bool keep_slashes,
                               struct error *error);
