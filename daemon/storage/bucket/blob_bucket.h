/* Blobs as objects in a bucket, with copies in a cache. */
#pragma once

#include "daemon/storage/bucket/remote.h"

/* The blob FOLDER/WORD is the object PREFIX/segments/FOLDER/WORD. `remote` has been started, and is
 * borrowed. */
struct blobs blob_bucket(struct remote *remote);
