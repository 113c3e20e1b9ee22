/* The daemon's directory, and what all of its memories share. storage.h opens and closes it. */
#pragma once

#include "daemon/storage/blobs.h"
#include "daemon/storage/reserve.h"
#include "daemon/storage/right_of_way.h"
#include "daemon/storage/storage.h"

struct disk {
    char memories[PATH_MAX]; /* the directory that has one for each memory */
    int lock;
    struct blobs blobs;
    struct reserve reserve;
    struct right_of_way right_of_way;
    uint64_t segment_bytes; /* the most in one segment, unless a single run is larger */
    struct counters *counters;
};

/* One memory's part of the disk. Its name is its id in hexadecimal, as a directory and as a folder
 * of blobs. */
struct folder {
    struct disk *disk;
    char name[2 * ID_BYTES + 1];
    char path[PATH_MAX];
};
