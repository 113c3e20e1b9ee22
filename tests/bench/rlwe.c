/* The rlwe scheme beside lwe, over one mapped file: preprocessing, answers, batches, and the
 * reader's two steps. Every answer that is timed is decoded and compared with its row. */
#include <math.h>
#include <stdio.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/pir/lwe/kernel.h"
#include "tests/bench/scan.h"

#define KEYS 16
#define HINT_SHARE 16 /* the lwe hint is timed on one in so many rows, and scaled */

static struct error error;

/* A matrix, and all that a reader and a daemon hold for up to KEYS rows of it. */
struct table {
    struct scan scan; /* its rows go on into the extra ones, and its answers are sums */
    uint64_t wanted[KEYS];
    size_t keys;
    uint8_t *packing, *scratch, *preamble, *queries, *secrets, *sums, *answers, *row;
};

/* Touches every page, so that no timing pays for that. */
static uint8_t *allocate(size_t bytes)
{
    uint8_t *memory = aligned_alloc(64, divide_up(bytes + 1, 64) * 64);
    require(memory != NULL, "allocate memory");
    return memset(memory, 1, bytes);
}

static void table_open(struct table *table, const struct scan *map, const struct pir_scheme *scheme,
                       size_t row_bytes, unsigned batch)
{
    const struct pir_packing *packing = scheme->packing;
    const struct pir_shape shape = {.rows = map->run_count * RUN_BYTES / row_bytes,
                                    .row_bytes = row_bytes,
                                    .batch = batch,
                                    .servers = 1};
    bench_require(scheme->check(&shape, &error), &error);
    size_t extra = packing ? packing->extra_rows(&shape) : 0;
    size_t queries = pir_query_count(&shape, KEYS);
    *table = (struct table){
        .scan = {.scheme = scheme, .shape = shape},
        .packing = allocate(packing ? packing->bytes(&shape) : 0),
        .scratch = allocate(packing ? packing->scratch_bytes(&shape) : 0),
        .preamble = allocate(pir_preamble_bytes(scheme, &shape)),
        .queries = allocate(queries * scheme->query_bytes(&shape)),
        .secrets = allocate(queries * scheme->secret_bytes(&shape)),
        .sums = allocate(queries * pir_sum_bytes(scheme, &shape)),
        .answers = allocate(queries * scheme->answer_bytes(&shape)),
        .row = allocate(row_bytes),
    };
    table->scan.rows = (const uint8_t **)allocate((shape.rows + extra) * sizeof(uint8_t *));
    for (size_t i = 0; i < shape.rows; i++)
        table->scan.rows[i] = map->runs[0] + i * row_bytes;
    for (size_t i = 0; i < extra; i++)
        table->scan.rows[shape.rows + i] = packing->extra_row(&shape, table->packing, i);
    for (size_t n = 0; n < queries; n++) {
        table->scan.queries[n] = table->queries + n * scheme->query_bytes(&shape);
        table->scan.answers[n] = table->sums + n * pir_sum_bytes(scheme, &shape);
    }
    /* Neighbouring rows always find buckets. No step's time depends on which rows they are. */
    for (size_t n = 0; n < KEYS; n++)
        table->wanted[n] = shape.rows / 2 + n;
}

static void table_close(struct table *table)
{
    void *all[] = {table->packing, table->scratch, table->preamble, table->queries,  table->secrets,
                   table->sums,    table->answers, table->row,      table->scan.rows};
    for (size_t i = 0; i < COUNT_OF(all); i++)
        free(all[i]);
}

static void preprocess(void *context)
{
    struct table *table = context;
    const struct pir_packing *packing = pir_rlwe.packing;
    const struct pir_shape *shape = &table->scan.shape;
    for (size_t part = 0; part < packing->parts(shape); part++)
        require(packing->make_part(shape, table->scan.rows, part, table->packing, table->scratch),
                "preprocess");
    packing->preamble(shape, table->packing, table->preamble);
}

static void ask(void *context)
{
    struct table *table = context;
    table->scan.count = pir_query_count(&table->scan.shape, table->keys);
    bench_require(table->scan.scheme->query(&table->scan.shape, table->wanted, table->keys,
                                            &table->queries, table->secrets, &error),
                  &error);
}

static void answer(void *context)
{
    struct table *table = context;
    struct scan *scan = &table->scan;
    const struct pir_shape *shape = &scan->shape;
    const struct pir_packing *packing = scan->scheme->packing;
    memset(table->sums, 0, scan->count * pir_sum_bytes(scan->scheme, shape));
    scan_answer(scan);
    if (!packing)
        return;
    size_t step = CALL_ROWS, end = shape->rows + packing->extra_rows(shape);
    for (uint64_t first = shape->rows; first < end; first += step) {
        struct pir_rows rows = {scan->rows + first, first, min64(step, end - first)};
        require(pir_rlwe.answer(shape, &rows, scan->queries, scan->answers, scan->count), "answer");
    }
    for (size_t n = 0; n < scan->count; n++)
        require(packing->finish(shape, table->packing, scan->queries[n], scan->answers[n],
                                table->answers + n * pir_rlwe.answer_bytes(shape)),
                "finish an answer");
}

static void recover(void *context)
{
    struct table *table = context;
    const struct pir_shape *shape = &table->scan.shape;
    size_t each = max64(shape->batch, 1);
    for (size_t n = 0; n < table->keys; n++) {
        struct pir_decoding decoding = {
            .secret = table->secrets + n / each * pir_rlwe.secret_bytes(shape),
            .nth = (unsigned)(n % each),
            .hint = table->preamble,
            .answers = {table->answers + n / each * pir_rlwe.answer_bytes(shape)},
            .row = table->row};
        bench_require(pir_rlwe.reconstruct(shape, &decoding, &error), &error);
        require(memcmp(table->row, table->scan.rows[table->wanted[n]], shape->row_bytes) == 0,
                "recover the wanted row");
    }
}

static double answer_seconds(struct table *table, size_t keys)
{
    table->keys = keys;
    ask(table);
    double seconds = bench_seconds(answer, table, keys == 1 ? 3 : 1);
    if (table->scan.scheme == &pir_rlwe)
        recover(table);
    return seconds;
}

static double reader_seconds(struct table *table, size_t keys)
{
    table->keys = keys;
    double seconds = bench_seconds(ask, table, 5);
    answer(table);
    return seconds + bench_seconds(recover, table, 5);
}

static void make_hint(void *context)
{
    struct scan *scan = context;
    for (uint64_t first = 0; first < scan->shape.rows; first += 2 * LWE_MAX_BAND) {
        struct pir_rows rows = {scan->rows + first, first,
                                min64(2 * LWE_MAX_BAND, scan->shape.rows - first)};
        require(pir_lwe.hint(&scan->shape, &rows, scan->answers[0]), "make the hint");
    }
}

static double hint_seconds(struct scan scan)
{
    SCOPED(free_pointer) uint8_t *hint = allocate(pir_lwe.hint_bytes(&scan.shape));
    scan.answers[0] = hint;
    scan.shape.rows /= HINT_SHARE;
    return HINT_SHARE * bench_seconds(make_hint, &scan, 1);
}

static double traffic_kib(const struct pir_shape *shape, size_t keys)
{
    size_t bytes = pir_query_count(shape, keys) * pir_exchange_bytes(&pir_rlwe, shape) +
                   pir_preamble_bytes(&pir_rlwe, shape);
    return (double)bytes / KIB;
}

/* Of the widths that suit the scheme, the one at which one query moves the fewest bytes. */
static size_t best_width(size_t bytes, unsigned batch)
{
    size_t best = 0;
    double least = INFINITY;
    for (size_t width = pir_rlwe.fit_row(bytes); width > 0; width = pir_rlwe.fit_row(width - 1)) {
        struct pir_shape shape = {.rows = bytes / width, .row_bytes = width, .batch = batch};
        if (traffic_kib(&shape, 1) < least)
            least = traffic_kib(&shape, 1), best = width;
    }
    return best;
}

static void report(const struct table *table, struct figure figure)
{
    char name[100];
    snprintf(name, sizeof name, "rlwe %s, rows of %zu bytes", figure.name,
             table->scan.shape.row_bytes);
    figure.name = name;
    bench_report(figure);
}

static void bench_preprocessing(struct table *lwe, struct table *plain, unsigned rounds)
{
    /* In turns, so that a busy spell on the machine slows all alike. */
    double hint = INFINITY, packing = INFINITY;
    for (unsigned round = 0; round < rounds; round++) {
        hint = fmin(hint, hint_seconds(lwe->scan));
        packing = fmin(packing, bench_seconds(preprocess, plain, 1));
    }
    report(plain, (struct figure){"preprocessing", "s", packing, "lwe hint, scaled from 1/16", hint,
                                  .at_most = 1.0 / 6});
}

static void bench_single(struct table *lwe, struct table *plain, unsigned rounds)
{
    double baseline = INFINITY, one = INFINITY, shared = INFINITY;
    for (unsigned round = 0; round < rounds; round++) {
        baseline = fmin(baseline, answer_seconds(lwe, 1));
        one = fmin(one, answer_seconds(plain, 1));
        shared = fmin(shared, answer_seconds(plain, KEYS));
    }
    report(plain, (struct figure){"answer", "ms", one * 1e3, "lwe answer", baseline * 1e3,
                                  .at_most = 1.35});
    report(plain, (struct figure){"16 keys in a shared scan", "ms", shared * 1e3, "one answer",
                                  .baseline = one * 1e3});
    report(plain, (struct figure){"query and recovery", "ms", reader_seconds(plain, 1) * 1e3,
                                  "the target", 5, .at_most = 1});
    report(plain,
           (struct figure){"traffic", "KiB", traffic_kib(&plain->scan.shape, 1), "lwe hint",
                           .baseline = (double)pir_hint_bytes(&pir_lwe, &lwe->scan.shape) / KIB});
}

static void bench_buckets(const struct scan *map, struct table *plain, size_t row_bytes,
                          unsigned batch, unsigned rounds)
{
    SCOPED(table_close) struct table table = {0};
    table_open(&table, map, &pir_rlwe, row_bytes, batch);
    report(&table,
           (struct figure){"preprocessing with buckets", "s", bench_seconds(preprocess, &table, 1),
                           "without buckets", .baseline = bench_seconds(preprocess, plain, 1)});
    double one = INFINITY, all = INFINITY;
    for (unsigned round = 0; round < 2 * rounds; round++) {
        one = fmin(one, answer_seconds(plain, 1));
        all = fmin(all, answer_seconds(&table, KEYS));
    }
    report(&table, (struct figure){"16 keys with buckets", "ms", all * 1e3, "one answer", one * 1e3,
                                   .at_most = 3.5});
    report(&table, (struct figure){"query and recovery of 16 keys with buckets", "ms",
                                   reader_seconds(&table, KEYS) * 1e3, "without buckets",
                                   .baseline = reader_seconds(plain, KEYS) * 1e3});
    report(&table, (struct figure){"traffic of 16 keys with buckets", "KiB",
                                   traffic_kib(&table.scan.shape, KEYS), "without buckets",
                                   .baseline = traffic_kib(&plain->scan.shape, KEYS)});
}

void run_benchmarks(bool quick)
{
    struct scan map = {.run_count = (quick ? 1 : 1024) * MIB / RUN_BYTES};
    SCOPED(free_pointer) const uint8_t **runs = map.runs = calloc(map.run_count, sizeof *runs);
    require(runs, "allocate memory");
    load_map(&map);
    size_t bytes = map.run_count * RUN_BYTES;
    unsigned rounds = quick ? 1 : 3;

    /* lwe has the widest rows whose hint is under 32 MiB, as a table of it has. */
    SCOPED(table_close) struct table lwe = {0}, plain = {0};
    table_open(&lwe, &map, &pir_lwe, RUN_BYTES / 40, 0);
    table_open(&plain, &map, &pir_rlwe, best_width(bytes, 0), 0);
    bench_preprocessing(&lwe, &plain, rounds);
    bench_single(&lwe, &plain, rounds);
    if (quick) {
        bench_buckets(&map, &plain, 64, 4, rounds);
        return;
    }
    /* Each bucket has extra rows of its own, so narrower rows trade traffic for a shorter scan. */
    bench_buckets(&map, &plain, best_width(bytes, KEYS), KEYS, rounds);
    bench_buckets(&map, &plain, pir_rlwe.fit_row(4 * KIB), KEYS, rounds);
}
