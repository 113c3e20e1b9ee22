/* What keeps a kernel's values in registers. */
#pragma once

#include <stddef.h>

#define KERNEL_INLINE static inline __attribute__((always_inline))

/* A short loop over an array that is to stay in registers. */
#define UNROLLED(index, count)                                                                     \
    _Pragma("GCC unroll 16") for (size_t index = 0; (index) < (count); (index)++)
