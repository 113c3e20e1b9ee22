/* A received word of an interleaved Reed-Solomon code: long rows, each claimed to be the value at
 * its point of one polynomial. A set of positions is a bit mask, and a polynomial is named by any
 * set of at least `dimension` positions that lie on it.
 *
 * Which rows agree depends only on their errors, and the errors' columns span fewer dimensions than
 * there are rows. rs_sketch keeps a basis of those columns, so the questions below take a few bytes
 * a row, are answered exactly, and never branch on the codeword itself. */
#pragma once

#include <stdbool.h>

#include "common/base/limits.h"

struct rs_word {
    const uint8_t *points; /* distinct and not zero */
    const uint8_t *const *rows;
    size_t bytes;
    uint32_t present;   /* the rows that were received: at least `dimension` */
    unsigned dimension; /* the polynomial's degree is below this */

    /* From rs_sketch. */
    unsigned rank; /* 0 if all rows agree */
    uint8_t columns[MAX_SERVERS][MAX_SERVERS];
    /* If the errors are linearly independent and over `dimension` rows are right: those rows. */
    uint32_t checked;
};

static inline unsigned set_size(uint32_t set)
{
    return (unsigned)__builtin_popcount(set);
}

/* Fills in `rank`, `columns` and `checked`, in one pass over the rows. Call it before the
 * others. */
void rs_sketch(struct rs_word *word);
/* All the rows on the polynomial through the first `dimension` of `set`. */
uint32_t rs_agreement(const struct rs_word *word, uint32_t set);
/* Unique decoding: the rows on the one polynomial that differs from the word in at most half of the
 * spare rows, or 0 if there is none. Spare rows are those received beyond `dimension`. */
uint32_t rs_unique(const struct rs_word *word);
/* Whether two polynomials have the same value at zero. */
bool rs_same_value(const struct rs_word *word, uint32_t a, uint32_t b);
/* Writes a polynomial's value at zero: `bytes` of them. */
void rs_value(const struct rs_word *word, uint32_t set, uint8_t *value);
