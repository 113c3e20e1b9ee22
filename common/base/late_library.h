/* Loads a shared library when it is first needed, so that a program which seldom uses it starts
 * sooner, and runs none of its code otherwise. A list of its functions is a macro `LIST(X)`, which
 * has `X(name)` for each. */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

/* With `LIST(LATE_MEMBER)` as its body, a struct has a pointer to each function, of the same name.
 * NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a member's name. */
#define LATE_MEMBER(name) typeof(name) *name;
#define LATE_NAME(name) #name,

/* Fills in `functions`, which is such a struct, from the library's file. `package` is what the
 * message tells people to install. It is for one thread, before others use the struct. */
#define LATE_LOAD(functions, LIST, file, package, error)                                           \
    late_library_load(functions, (const char *const[]){LIST(LATE_NAME) NULL}, file, package, error)
MUST_USE status late_library_load(void *functions, const char *const *names, const char *file,
                                  const char *package, struct error *error);
