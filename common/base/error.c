#include "common/base/error.h"

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static void describe(char *reason, size_t size, int system)
{
    char text[128];
    const char *words = strerror_r(system, text, sizeof text);
    if (system == ENAMETOOLONG)
        snprintf(reason, size, "%s; the limit is %d bytes for a path, and at most %d for each part",
                 words, PATH_MAX - 1, NAME_MAX);
    else
        snprintf(reason, size, "%s", words);
}

void error_set(struct error *error, status kind, int system, const char *format, ...)
{
    char message[sizeof error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    if (system != 0) {
        char reason[256];
        describe(reason, sizeof reason, system);
        /* Cut a long message, such as one with a long path, so that the errno's text still fits. */
        size_t used = strlen(message), room = sizeof message - sizeof ": " - strlen(reason);
        if (used > room) {
            used = room;
            memset(message + used - 3, '.', 3);
        }
        memcpy(stpcpy(message + used, ": "), reason, strlen(reason) + 1);
    }
    error->status = kind;
    error->system = system;
    error->detail = 0;
    memcpy(error->message, message, strlen(message) + 1);
}
