/* The XML documents that clients send. They may be hostile: one with a DTD, an unknown element, no
 * items or too many is refused with MalformedXML. */
#pragma once

#include "client/gateway/protocol/checksum.h"

#define MAX_DOCUMENT_BYTES ((size_t)4 << 20)
#define MAX_DELETIONS 1000
#define MAX_PARTS 10000

/* An <Object> of a <Delete>. What is absent is NULL, which the key never is. */
struct deletion {
    char *key, *version, *etag, *modified, *size;
};

/* All zeros is empty. It is freed even after a failure. */
struct deletions {
    struct deletion *items;
    size_t count;
    bool quiet;
};

MUST_USE status deletions_parse(struct deletions *deletions, const struct buffer *document,
                                struct error *error);
void deletions_free(struct deletions *deletions);

/* A <Part> of a <CompleteMultipartUpload>. */
struct chosen_part {
    uint32_t number;
    uint8_t md5[MD5_BYTES];   /* from its ETag, with or without quotes */
    struct checksum checksum; /* of ALGORITHM_NONE if it has none */
};

/* Fills an empty buffer with at least one struct chosen_part, in ascending order. Refuses another
 * order with InvalidPartOrder, and an ETag or a checksum that cannot be one with InvalidPart. */
MUST_USE status parts_parse(struct buffer *parts, const struct buffer *document,
                            struct error *error);
