/* The paper's converter ue_ser: it takes a token, and updates every slot through the server's
 * sub-interface S.1. */
#pragma once

#include "daemon/memory/registry.h"

/* Serves AskUpdate, which starts a rotation. Runs as the memory's job. */
MUST_USE status ue_ask_update(struct request *request);
/* Takes up the rotations that a stop or a crash cut short. Call once, after load_memories. */
void ue_resume(struct registry *registry);
