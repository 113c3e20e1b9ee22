/* Small parts that the schemes' own files have in common. */
#pragma once

#include <inttypes.h>

#include "common/pir/pir.h"

/* The `answer_bytes` of a scheme whose answer is as large as a row. */
static inline size_t pir_one_row(const struct pir_shape *shape)
{
    return shape->row_bytes;
}

/* The `secret_bytes` of a scheme whose R needs nothing from Q. */
static inline size_t pir_no_secret(const struct pir_shape *shape)
{
    (void)shape;
    return 0;
}

/* All ones if a and b, both below 2^63, are equal, and otherwise zero; without a branch. */
static inline uint64_t equal_mask(uint64_t a, uint64_t b)
{
    uint64_t mask = 0 - (((a ^ b) - 1) >> 63);
    /* Hide from the compiler that the mask has only two values, or it may branch on it. */
    __asm__("" : "+r"(mask));
    return mask;
}

/* For the `check_matrix` of a scheme that has no buckets. */
static inline status pir_check_no_batch(const char *scheme, const struct pir_shape *shape,
                                        struct error *error)
{
    if (shape->batch != 0)
        return FAIL(error, ERR_INVALID,
                    "%s has no buckets, so it takes no batch size; its queries share a scan anyway",
                    scheme);
    return OK;
}

/* Refuses a row past the end. All rows that exist take the same path, so it does not reveal which
 * is wanted. */
static inline status pir_check_wanted(const struct pir_shape *shape, const uint64_t *wanted,
                                      size_t count, struct error *error)
{
    for (size_t n = 0; n < count; n++)
        if (wanted[n] >= shape->rows)
            return FAIL(error, ERR_INVALID, "a query asks for a row beyond the last of %" PRIu64,
                        shape->rows);
    return OK;
}
