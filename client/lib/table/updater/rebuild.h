/* Lays a whole table out anew, for changes that its rows have no room for. */
#pragma once

#include "client/lib/table/updater/changes.h"

/* Reads the table from the daemons, adds the entries that stay to the draft, and lays that out. */
MUST_USE status rebuild_draft(struct changes *changes, struct error *error);
