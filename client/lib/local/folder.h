/* Lists and syncs a directory on the local disk. */
#pragma once

#include <dirent.h>
#include <stdbool.h>

/* Opens a directory to be listed, and follows no link. Gives NULL and sets `errno` if it fails. */
DIR *folder_open(int parent, const char *name);
/* Suits SCOPED. */
void folder_close(DIR **folder);
/* The next name other than the dots. Gives NULL at the end, with `errno` 0 unless it failed. */
const struct dirent *folder_next(DIR *folder);

/* Returns false and sets `errno` if it fails. That the file system cannot do it is no failure. */
bool folder_sync(int fd);
