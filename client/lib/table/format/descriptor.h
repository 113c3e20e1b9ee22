/* All that a reader needs to find a table and to authenticate it, as one line of text. */
#pragma once

#include "common/base/buffer.h"
#include "common/group/voprf.h"
#include "common/net/url.h"

#define DESCRIPTOR_PREFIX "ismr-table-"
#define MAX_DESCRIPTOR_BYTES (64 * KIB)

struct descriptor {
    uint8_t id[ID_BYTES];
    uint8_t signing_key[KEY_BYTES];
    bool symmetric;
    uint8_t voprf_public_key[VOPRF_ELEMENT_BYTES];
    unsigned collude;
    unsigned server_count;
    struct url servers[MAX_SERVERS];
};

/* Replaces the content of `text` with the line, and a NUL. */
MUST_USE status descriptor_encode(const struct descriptor *descriptor, struct buffer *text,
                                  struct error *error);
/* Finds the descriptor in a text, such as an e-mail. The bytes may be hostile. ERR_INVALID says
 * what is wrong with them. */
MUST_USE status descriptor_decode(struct descriptor *descriptor, const uint8_t *data, size_t size,
                                  struct error *error);

/* Appends a URL to a list. Refuses too many, and refuses a daemon that is already listed, since it
 * would get two shares of each query. */
MUST_USE status server_append(struct url servers[MAX_SERVERS], unsigned *count, const char *url,
                              struct error *error);
