/* The digests that S3's clients know. */
#pragma once

#include "common/base/buffer.h"

/* The values are stored. */
enum algorithm {
    ALGORITHM_NONE,
    ALGORITHM_CRC32,
    ALGORITHM_CRC32C,
    ALGORITHM_CRC64NVME,
    ALGORITHM_SHA1,
    ALGORITHM_SHA256,
    ALGORITHM_MD5, /* of ETags and Content-MD5. It is no checksum that a client may choose */
};

#define MD5_BYTES 16
#define MAX_CHECKSUM_BYTES 32
#define CHECKSUM_TEXT_BYTES 48

struct algorithm_names {
    const char *name;    /* "CRC32" */
    const char *header;  /* "x-amz-checksum-crc32" */
    const char *element; /* "ChecksumCRC32" */
    size_t bytes;
};

const struct algorithm_names *algorithm_names(enum algorithm algorithm);
/* The checksum of this name, in either case, or ALGORITHM_NONE. */
enum algorithm algorithm_named(const char *name);

struct checksum {
    enum algorithm algorithm;
    uint8_t value[MAX_CHECKSUM_BYTES]; /* a CRC is big-endian. Zeros follow it */
};

/* Both use base64. */
void checksum_format(const struct checksum *checksum, char text[CHECKSUM_TEXT_BYTES]);
bool checksum_parse(struct checksum *checksum, enum algorithm algorithm, const char *text);
bool checksums_equal(const struct checksum *a, const struct checksum *b);
/* Makes `first`, a CRC, that of its data followed by the `size` bytes whose CRC is `second`. */
void checksum_join(struct checksum *first, const struct checksum *second, uint64_t size);

/* A checksum in the making. All zeros has ALGORITHM_NONE, and ignores what it is given. */
struct digest {
    enum algorithm algorithm;
    uint64_t crc;
    struct evp_md_ctx_st *hash;
    bool failed; /* OpenSSL has failed, which digest_finish reports */
};

MUST_USE status digest_start(struct digest *digest, enum algorithm algorithm, struct error *error);
void digest_add(struct digest *digest, const void *data, size_t size);
/* The digest then starts again. */
MUST_USE status digest_finish(struct digest *digest, struct checksum *checksum,
                              struct error *error);
void digest_free(struct digest *digest);
