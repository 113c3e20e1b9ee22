/* Notices and errors, on standard error. A function "complains" when it prints why the command
 * fails. If a command fails and nothing has complained, main prints the library's message. */
#pragma once

#include <stdbool.h>

#include "client/lib/ismr.h"

/* Prints a notice. */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Prints why the command fails. After a signal it prints nothing, since main then reports the
 * interruption as the reason. */
void complain(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Returns `result`, and counts as a complaint. For a failure that the output has already shown. */
ismr_result fail_quietly(ismr_result result);
bool has_complained(void);

/* Complains, and evaluates to `result`. */
#define COMPLAIN(result, ...) (complain(__VA_ARGS__), (ismr_result)(result))
#define COMPLAIN_OF_MEMORY() COMPLAIN(ISMR_UNAVAILABLE, "out of memory")

/* Returns from the calling function unless `expression` is ISMR_OK. */
#define CHECK(expression)                                                                          \
    do {                                                                                           \
        ismr_result checked_ = (expression);                                                       \
        if (checked_ != ISMR_OK)                                                                   \
            return checked_;                                                                       \
    } while (0)
