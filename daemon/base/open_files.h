/* Shares the process's limit on open files. The memories' files come first, with room for those
 * that changes and rotations will open. Connections get the rest, so their limits fall as memories
 * are made. */
#pragma once

#include "daemon/base/options.h"

/* Raises the soft limit as far as it may go, and gives it. */
uint64_t open_files_raise_limit(void);

/* Counts the files that storage has opened or, if negative, closed. For any thread. */
void open_files_count(int change);

/* The most connections there may be at present. Each figure includes the one before it. */
struct capacity {
    uint64_t strangers; /* admitted, whoever they are */
    uint64_t admitted;  /* the rest are kept for owners */
    uint64_t sockets;   /* the rest are kept for handshakes, until which an owner is a stranger */
};

struct capacity open_files_capacity(const struct options *options);
/* Whether another memory would still leave its owner room to connect, change and rotate. */
bool open_files_allow_memory(const struct options *options);
/* The most connections to --metrics. */
unsigned open_files_for_metrics(const struct options *options);
