/* What the rest of storage/ needs to know of packings' files. storage.h has their use. */
#pragma once

#include "daemon/storage/volume.h"

/* Takes a file's name apart. False if it is no packing's. */
bool packing_parse(const char *name, uint64_t *volume, uint64_t *generation);
/* Removes the packing of `generation`, unless the volume still has that. It is for the thread that
 * may alter the memory. A file that cannot be removed is left for the next start. */
void packing_forget(const struct volume *volume, uint64_t generation);
