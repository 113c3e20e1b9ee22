/* The paper's converter ue_ser: it takes a token, and updates every slot through S.1. */
#pragma once

#include "daemon/memory/registry.h"

/* AskUpdate. Runs in the lane. */
MUST_USE status ue_ask_update(struct request *request);
/* Takes up the rotations that a stop or a crash cut short. Call once, after load_memories. */
void ue_resume(struct registry *registry);
