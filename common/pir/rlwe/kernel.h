/* What preprocess.c gives, once for each instruction set. All give the same bytes, and none depends
 * on the floating-point environment, or changes it. */
#pragma once

#include "common/pir/rlwe/rlwe.h"

struct rlwe_kernel {
    const char *name;
    /* Turns coefficients below q, which start on a cache line, into evaluations below q. No branch
     * or address depends on them. */
    void (*evaluate)(uint64_t *values);
    /* As in struct pir_packing. Every kernel needs the same scratch. */
    size_t (*scratch_bytes)(const struct pir_shape *shape);
    bool (*make_part)(const struct pir_shape *shape, const uint8_t *const *rows, size_t part,
                      uint8_t *packing, void *scratch);
};

/* The last two are defined on x86-64 only. Reach them through the getter. */
extern const struct rlwe_kernel rlwe_portable, rlwe_avx2, rlwe_ifma;

/* The kernels that this processor can run, fastest first; NULL after the last, rlwe_portable. */
const struct rlwe_kernel *rlwe_kernel_at(size_t index);
