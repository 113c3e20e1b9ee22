/* Normal forms of text, and whether another machine's utf8proc would give the same ones.
 *
 * Unicode promises that a character, once assigned, composes and folds in the same way for good.
 * Every utf8proc since 2.5 knows Unicode 13.0, so two of them can disagree only over later
 * characters, and over those only if one of them does more than leave them alone. */
#pragma once

#include "client/lib/ismr.h"
#include "common/base/buffer.h"

/* Replaces the content of `out` with the NFC of `text`, and with `fold` folds its case. ERR_INVALID
 * unless `text` is UTF-8. It leaves no copy behind, so the text may be a secret. */
MUST_USE status unicode_normalise(ismr_text text, bool fold, struct buffer *out,
                                  struct error *error);

/* Whether another machine's utf8proc may be older than ours, or newer. All zeros means that it is
 * the same. */
struct unicode_gap {
    bool older, newer;
};
#define UNICODE_ANY_GAP ((struct unicode_gap){true, true})

/* The version of utf8proc in use, such as "2.8.0". */
const char *unicode_library(void);
/* Compares ours with a version that unicode_library gave on another machine. "" stands for an
 * unknown version, which may be older or newer. */
struct unicode_gap unicode_gap_to(const char *library);

/* Returns a character over which the other machine may disagree with us, or 0 if it surely gives
 * `text` the same normal form. `normal` is what unicode_normalise made of `text`. */
uint32_t unicode_dispute(ismr_text text, const struct buffer *normal, bool fold,
                         struct unicode_gap gap);
/* Whether a newer Unicode could make two normal forms equal: they differ only where `other` has
 * characters that we do not know, and that could be new capitals of those in `normal`. Returns one
 * such character, or else 0. */
uint32_t unicode_may_become(const struct buffer *other, const struct buffer *normal);
