/* Results and their messages. A function that can fail returns a status and, unless that is OK,
 * has filled the caller's struct error. */
#pragma once

#define MUST_USE __attribute__((warn_unused_result))

/* The values are the command line's exit codes. */
typedef enum status {
    OK = 0,
    ERR_NOT_FOUND = 1,
    ERR_INVALID = 2,     /* bad usage or input */
    ERR_UNAVAILABLE = 3, /* too few daemons, busy, conflict, I/O failure, no memory */
    ERR_CORRUPT = 4,     /* data failed authentication */
    ERR_DENIED = 5,
} status;

struct error {
    status status;
    int system; /* the errno behind the failure, or 0 */
    int detail; /* a finer code, of a kind that the failing module defines, or 0 */
    char message[1024];
};

/* Sets the error. If `system` is not 0, that errno's text is appended to the message. The arguments
 * of `format` may point into the error's present message. */
void error_set(struct error *error, status kind, int system, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

/* Expressions that set the error and yield its status. They are macros so that analysers see that
 * the result is not OK. FAIL_ERRNO needs <errno.h>. */
#define FAIL(error, kind, ...) (error_set(error, kind, 0, __VA_ARGS__), (status)(kind))
#define FAIL_ERRNO(error, kind, ...) (error_set(error, kind, errno, __VA_ARGS__), (status)(kind))
#define FAIL_MEMORY(error) FAIL(error, ERR_UNAVAILABLE, "out of memory")

/* Returns from the calling function unless `expression` is OK. */
#define TRY(expression)                                                                            \
    do {                                                                                           \
        status tried_ = (expression);                                                              \
        if (tried_ != OK)                                                                          \
            return tried_;                                                                         \
    } while (0)

/* Drops a result on purpose, where a failure changes nothing. */
static inline void ignore(status result)
{
    (void)result;
}
