/* Reads what a bucket sends: the headers that matter, and S3's XML. It does no I/O, and the bytes
 * may be anything. A function fails with ERR_UNAVAILABLE if they are not what S3 would send. */
#pragma once

#include "common/base/buffer.h"

#define CODE_BYTES 64
#define TOKEN_BYTES 2048

/* All zeros is before the first header. */
struct reply_head {
    unsigned status;
    bool has_length, has_range;
    bool has_crc; /* the server knows x-amz-checksum-crc32c, and has checked it */
    uint64_t length;
    uint64_t start, end, total; /* of Content-Range; `end` is past the last byte */
};

/* Takes one line. A status line starts the head afresh, as after "100 Continue". */
void reply_take_header(struct reply_head *head, const char *line, size_t size);

/* The Code of an Error document, such as "NoSuchKey". It is empty if there is none, and has only
 * letters, digits and dots, so it is safe to log. */
void reply_error_code(const struct buffer *text, char code[CODE_BYTES]);

struct listed {
    char *word; /* the key without its folder */
    uint64_t size;
};

/* One page of a listing. All zeros is empty. */
struct page {
    struct buffer items;    /* of struct listed */
    char next[TOKEN_BYTES]; /* asks for the next page; empty on the last */
};

/* Replaces `page` with the keys of a ListBucketResult that lie directly in `folder`, which is the
 * whole prefix that was asked for. */
MUST_USE status reply_page(const struct buffer *text, const char *folder, struct page *page,
                           struct error *error);
void page_free(struct page *page);

/* Sets `code` to that of the first key which a DeleteResult says is still there, or else empties
 * it. */
MUST_USE status reply_deletion(const struct buffer *text, char code[CODE_BYTES],
                               struct error *error);
/* Whether it is a VersioningConfiguration that is enabled. */
bool reply_is_versioned(const struct buffer *text);
