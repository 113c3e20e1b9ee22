/* Keeps new files and sockets off the descriptors 0, 1 and 2 when those are closed. A file there
 * would receive what the program prints, and libuv aborts when it closes one.
 *
 * A closed stream gets a placeholder, on which reads and writes fail with EBADF as they did before,
 * and which no executed program inherits. All of this is safe on any thread, and across fork. */
#pragma once

#include <stdbool.h>

/* Fills the closed streams until the matching release. A program calls this once, first of all, and
 * never releases. Returns false and sets errno if a stream stays closed; the hold still counts
 * then, and still needs its release. */
bool standard_streams_hold(void);
/* The last release closes the placeholders, but nothing that has since taken the place of one. */
void standard_streams_release(void);
/* While there is a hold, fills any stream that has been closed since. Returns false and sets errno
 * if one stays closed. */
bool standard_streams_refill(void);

/* A placeholder on the lowest free descriptor, or -1. The caller owns it. */
int placeholder_open(void);
