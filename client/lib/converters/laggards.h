/* A reminder, in the home's cache, that some daemon has yet to commit a memory's latest change, or
 * to receive the confirmation of a table's.
 *
 * The record leaves its journal once one daemon has committed, and a reader needs only some of the
 * daemons. Without the reminder, nothing would wait long enough to find the one that lags. Losing
 * it does little harm: any command that needs every daemon finds a missed Commit anyway, and a
 * repair sends the confirmation. */
#pragma once

#include "client/lib/keyring/keyring.h"

void laggards_note(struct keyring *keyring, const uint8_t id[ID_BYTES]);
bool laggards_noted(struct keyring *keyring, const uint8_t id[ID_BYTES]);
void laggards_forget(struct keyring *keyring, const uint8_t id[ID_BYTES]);
