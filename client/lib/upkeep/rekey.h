#pragma once

#include "client/lib/replication/memory.h"

/* Secures a store against a thief of the keyring. It pins any content that has no hash yet, and
 * rotates to a key that the thief has never seen. The memory is open for a change. */
MUST_USE status rekey_store(struct memory *memory, struct error *error);
