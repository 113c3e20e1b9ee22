/* A table's label, for those parts of replication that depend on its manifest. */
#pragma once

#include "client/lib/home/record.h"
#include "proto/table.pb-c.h"

/* Sets `*manifest`, for message_free. It checks no signature, as the label is the owner's own. */
MUST_USE status label_unpack(const struct snapshot *snapshot, Ismr__Manifest **manifest,
                             struct error *error);
