/* Blobs as files on a local disk. */
#pragma once

#include "daemon/storage/blobs.h"

#define BLOB_FILE_SUFFIX ".segment"

/* The blob FOLDER/WORD is the file `directory`/FOLDER/WORD.segment. The caller makes the folders.
 * `directory` is borrowed. */
struct blobs blob_files(const char *directory);
