/* A library to preload into ismr and ismrd. It traces their calls, and spoils the one that a plan
 * names. The environment gives ISMR_FAULT_PLAN and ISMR_FAULT_TRACE, which are files, and
 * ISMR_FAULT_NAME, which starts each line of the trace. rig.py is the other end. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum call {
    CALL_WRITE = 1,
    CALL_SYNC = 2,
    CALL_RENAME = 4,
    CALL_UNLINK = 8,
    CALL_CREATE = 16,
    CALL_RESIZE = 32,
    CALL_SEND = 64,
    CALL_ALLOCATE = 128,
    CALL_ALLOCATE_IN_OPENSSL = 256,
};

enum action {
    ACTION_NONE,
    ACTION_KILL,  /* before the call or, for a write of several pages, in the middle of it */
    ACTION_FAIL,  /* this call alone */
    ACTION_FULL,  /* this call, after writing half, and every later one; sends are lost */
    ACTION_SHORT, /* half of the bytes are taken, with no error */
};

/* Maps the plan and opens the trace. Until then, every call goes straight through. */
void shim_start(void);
/* Counts a call, and says what to do to it. */
enum action shim_point(enum call call, const char *path);
/* Appends a line to the trace, and keeps errno. */
void shim_trace(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Held from a call until it is traced, so that no other thread's death comes between the two. */
void shim_lock(void);
void shim_unlock(void);
/* Kills the process with SIGKILL. Call it with the lock held. */
_Noreturn void shim_die(void);

/* Exports `function` under a name that the C library's headers may declare differently. */
#define REPLACES(name, function)                                                                   \
    extern __typeof__(function) replacement_##name __asm__(#name) __attribute__((alias(#function)))
/* Makes the sweep of a rotation wait to create `path` for as long as the plan holds it up. Call it
 * without the lock. */
void shim_hold(const char *path);
/* The free bytes that a disk is to claim, or 0 for the truth. */
unsigned shim_room(void);
