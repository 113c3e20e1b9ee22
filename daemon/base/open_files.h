/* Shares the process's limit on open files. The memories' files come first, with room for those
 * that changes and rotations will open. Connections get the rest, so their limits fall as memories
 * are made. */
#pragma once

#include "daemon/base/options.h"

/* Raises the soft limit on open files as far as it may go, and gives the limit that then holds. */
uint64_t open_files_raise_limit(void);

/* Notes that storage has opened `change` files or, if that is negative, closed some. Any thread may
 * call this. */
void open_files_count(int change);

/* The most connections there may be at present. Each figure includes the one before it. */
struct capacity {
    uint64_t strangers; /* with this many admitted, a stranger is refused */
    uint64_t admitted;  /* with this many admitted, an owner is refused too */
    uint64_t sockets;   /* also counts handshakes, whose clients are not known yet */
};

struct capacity open_files_capacity(const struct options *options);
/* Whether another memory would still leave its owner room to connect, change and rotate. */
bool open_files_allow_memory(const struct options *options);
#define MAX_TRANSFERS 32
/* The most requests to the bucket at one time. It is 0 without --storage. */
unsigned open_files_transfers(const struct options *options);
/* The most connections to --metrics. */
unsigned open_files_for_metrics(const struct options *options);
