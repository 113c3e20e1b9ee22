/* What the retrieval benchmarks share: a mapped file laid out as a daemon's is, and scans of it. */
#pragma once

#include "common/pir/pir.h"
#include "tests/bench/bench.h"

#define RUN_BYTES (256 * KIB)
#define CALL_ROWS 4096 /* the most that a daemon passes to one call of A */

/* These end the program on failure. */
_Noreturn void give_up(const char *what);
uint8_t *random_bytes(size_t bytes);

static inline void require(bool condition, const char *what)
{
    if (!condition)
        give_up(what);
}

struct scan {
    const uint8_t **runs;
    size_t run_count, stride;
    uint64_t checksum;

    const struct pir_scheme *scheme;
    struct pir_shape shape;
    const uint8_t **rows, *queries[MAX_QUERIES];
    uint8_t *answers[MAX_QUERIES];
    size_t count;
    size_t call_rows; /* 0 for CALL_ROWS */
};

/* Fills `runs`. Leaves the map open until the program ends; its file is already unlinked. */
void load_map(struct scan *scan);
/* The faster of reading each run in order and reading its quarters side by side. */
double plain_seconds(struct scan *scan);
/* Points `queries` at what the last daemon gets for random rows. Returns the memory to free. */
uint8_t *make_queries(const struct pir_scheme *scheme, const struct pir_shape *shape,
                      const uint8_t **queries, size_t count);
/* One pass of A over a struct scan. */
void scan_answer(void *context);
