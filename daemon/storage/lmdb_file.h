/* Reads an LMDB file, in which release 0.1.0 kept a memory. LMDB's own library is not used, because
 * it trusts the file's pages, and does not say where in the file a value lies. */
#pragma once

#include "common/base/error.h"
#include "common/base/limits.h"

struct lmdb_entry {
    const uint8_t *key;
    size_t key_size;
    uint64_t offset, size; /* of its value, which is sure to lie within the file */
    /* The pages that hold nothing else, if it has any. A walk never reads them. */
    struct lmdb_pages {
        uint64_t offset, size;
    } pages;
};

typedef status lmdb_visitor(void *context, const struct lmdb_entry *entry, struct error *error);

/* Calls `visit` for each key of the unnamed database, in order, until a call fails. ERR_CORRUPT if
 * the file is ill-formed, or comes from a machine with another byte order or word size. */
MUST_USE status lmdb_walk(int fd, const char *path, uint64_t file_size, lmdb_visitor *visit,
                          void *context, struct error *error);
