/* SetAccess and Destroy, by which an owner hands a memory over or ends it. Both run as the memory's
 * job. */
#pragma once

#include "daemon/memory/memory.h"

MUST_USE status ownership_set_access(struct request *request);
MUST_USE status ownership_destroy(struct request *request);
