/* A volume's meta record, which threads share. It never changes: a new one takes its place. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/sha256.h"
#include "proto/disk.pb-c.h"

#define INSTANCE_BYTES 16

struct shared_meta {
    atomic_uint references;
    uint8_t label_hash[SHA256_BYTES]; /* of the record's state, if it has one */
    Ismr__Meta *record;
};

/* Sets `*shared` to a copy of `meta`, with one reference. */
MUST_USE status meta_share(struct shared_meta **shared, const Ismr__Meta *meta,
                           struct error *error);
struct shared_meta *meta_hold(struct shared_meta *shared);
/* Drops a reference, unless `*shared` is NULL, and clears it. Suits SCOPED. */
void meta_drop(struct shared_meta **shared);

/* Whether a record from the disk has all that the daemon takes for granted. */
bool meta_is_sound(const Ismr__Meta *meta);
