/* A program with unusual settings, which uses libismr and requires that it leaves them alone. */
#pragma once

#include <stdbool.h>

#include "client/lib/ismr.h"

#define REQUIRE(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))
/* Makes a public call on `client`, which must give `result` and leave the host as it was. */
#define EXPECT(result, call) after_call(__FILE__, __LINE__, result, call)
#define CALL(call) EXPECT(ISMR_OK, call)

/* main.c */
extern ismr *client;
extern const char *const *servers;
/* Says what went wrong, even if standard error is closed, and exits. */
_Noreturn void fail(const char *file, int line, const char *what);
void after_call(const char *file, int line, ismr_result expected, ismr_result result);
/* Every callback calls this, to check the settings and that it has room on the stack. */
void in_callback(void);
/* Replaces `client` by a handle on this home. */
void open_client(const char *home);

/* settings.c */
/* Applies one of test_guest.py's settings to this thread. False if there is none of that name. */
bool settings_apply(const char *name);
void settings_remember(void);
/* Requires that all is as remembered. */
void settings_check(void);
/* Requires that the library's threads block the host's signals, and counts them. */
unsigned library_threads(void);
/* With no handle open: requires that closed streams are closed, and that children can exit. */
void settings_check_afterwards(void);

/* The scenes, in tour.c and signals.c. The first four together make every public call. */
typedef void scene(const char *argument);
scene scene_store, scene_table, scene_keys, scene_drill;
scene scene_copy, scene_fork, scene_timeout, scene_broken_pipe, scene_file_limit;
