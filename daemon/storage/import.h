/* Migration from stored format 1, in which a memory was an LMDB file. */
#pragma once

#include "daemon/storage/disk.h"

/* The volumes that a memory's files become: its slots, and a replacement that was prepared. Any
 * other volume has a higher number. */
enum {
    IMPORTED_SLOTS = 1,
    IMPORTED_REPLACEMENT
};

/* Turns one of the two files into the volume of that number, and then removes it. Succeeds if there
 * is no such file. After any failure or crash, the next call goes on where this one stopped. A file
 * that is damaged gives ERR_CORRUPT, and is left as it is. */
MUST_USE status import_volume(const struct folder *folder, uint64_t number, struct error *error);
/* Whether a file of this name in a memory's directory belongs to format 1. */
bool import_owns(const char *name);
