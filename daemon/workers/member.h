/* A worker that has joined a daemon, for one session. */
#pragma once

#include <stdint.h>

#define MAX_MEMBERS 256

struct member {
    uint64_t id;   /* no other session has it */
    uint64_t name; /* the same in the worker's next session */
};
