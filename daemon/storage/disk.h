/* The daemon's directory, and what all of its memories share. storage.h opens and closes it. */
#pragma once

#include "daemon/storage/blobs.h"
#include "daemon/storage/bucket/placement.h"
#include "daemon/storage/reserve.h"
#include "daemon/storage/right_of_way.h"
#include "daemon/storage/storage.h"

struct disk {
    char memories[PATH_MAX]; /* the directory that has one for each memory */
    int lock;
    enum placement placement;
    struct remote *remote; /* NULL without --storage */
    struct blobs blobs;
    struct reserve reserve;
    struct right_of_way right_of_way;
    uint64_t segment_bytes; /* the most in one segment, unless a single run is larger */
    struct counters *counters;
};

/* Takes the prefix in the bucket. disk_open does this itself, but not for a move or a worker. */
MUST_USE status disk_claim(struct disk *disk, const struct options *options,
                           const uint8_t key[KEY_BYTES], struct error *error);
/* Makes sure that no copy of the directory which lacks what the indexes now hold can ever use the
 * bucket, as claim_renew says. Without a bucket it does nothing. For any thread. */
MUST_USE status disk_renew_claim(struct disk *disk, struct error *error);

/* One memory's part of the disk. Its name is its id in hexadecimal, as a directory and as a folder
 * of blobs. */
struct folder {
    struct disk *disk;
    char name[2 * ID_BYTES + 1];
    char path[PATH_MAX];
};
