/* The journal in a manifest: keys that have changed since the rows were written, and the entries
 * that they have now. It names a key by a tag, which in a symmetric table only a reader who has had
 * the key evaluated can make. */
#pragma once

#include "common/base/buffer.h"
#include "proto/table.pb-c.h"

#define TAG_BYTES 16

/* The size of what the owner keeps with each tag: the key's hash, and any secret. */
static inline size_t journal_note_bytes(bool symmetric)
{
    return symmetric ? 36 : 4;
}

/* These accept NULL, which is an empty journal. All but the first take one that is whole. */

/* Whether a journal that may be hostile has a note for each tag, and whole entries. */
bool journal_is_whole(const Ismr__Journal *journal, bool symmetric);
size_t journal_keys(const Ismr__Journal *journal);
/* Takes the same time and path whatever the tag. */
bool journal_has(const Ismr__Journal *journal, const uint8_t tag[TAG_BYTES]);
/* Its entries, for sized_next. */
struct reader journal_entries(const Ismr__Journal *journal);

/* A list of bodies, each after its size. */
MUST_USE status sized_append(struct buffer *list, const uint8_t *body, size_t size,
                             struct error *error);
/* Gives the next body, or NULL at the end of the list or if that is ill-formed. */
const uint8_t *sized_next(struct reader *list, size_t *size);
