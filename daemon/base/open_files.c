#include "daemon/base/open_files.h"

#include <stdatomic.h>
#include <sys/resource.h>

#include "common/base/bytes.h"

#define FIXED_FILES 20   /* the standard streams, the lock, the listeners and the event loop's */
#define WORKING_FILES 64 /* for jobs to open before the loop can close connections */
#define METRICS_SOCKETS 64
#define FILES_A_TRANSFER 4 /* its socket, a pair with which libcurl wakes itself, and a copy */
#define HANDSHAKES 128
#define LEAST_SOCKETS 16
#define LEAST_RESERVE 4

static atomic_int stored_files;

uint64_t open_files_raise_limit(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return UINT64_MAX;
    struct rlimit raised = {files.rlim_max, files.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : files.rlim_cur;
}

void open_files_count(int change)
{
    stored_files += change;
}

unsigned open_files_for_metrics(const struct options *options)
{
    return options->has_metrics ? (unsigned)min64(METRICS_SOCKETS, options->max_files / 32 + 1) : 0;
}

unsigned open_files_transfers(const struct options *options)
{
    uint64_t affordable = options->max_files / 8 / FILES_A_TRANSFER;
    return options->storage ? (unsigned)min64(MAX_TRANSFERS, max64(affordable, 2)) : 0;
}

static uint64_t left_for_sockets(const struct options *options)
{
    uint64_t taken = FIXED_FILES + min64(WORKING_FILES, options->max_files / 8) +
                     open_files_for_metrics(options) +
                     FILES_A_TRANSFER * open_files_transfers(options) + (uint64_t)stored_files;
    return options->max_files - min64(options->max_files, taken);
}

struct capacity open_files_capacity(const struct options *options)
{
    uint64_t room = max64(left_for_sockets(options), LEAST_SOCKETS);
    uint64_t handshakes = min64(HANDSHAKES, room / 4);
    /* Owners get an eighth more than strangers. */
    uint64_t strangers = min64(options->max_connections,
                               (min64(room, UINT32_MAX) - handshakes - LEAST_RESERVE) * 8 / 9);
    uint64_t admitted = strangers + strangers / 8 + LEAST_RESERVE;
    return (struct capacity){strangers, admitted, admitted + handshakes};
}

bool open_files_allow_memory(const struct options *options)
{
    return left_for_sockets(options) > LEAST_SOCKETS;
}
