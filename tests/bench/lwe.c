/* The lwe scheme: answers and the hint over a mapped file, and the reader's two steps. */
#include <math.h>
#include <stdio.h>
#include <time.h>

#include <openssl/evp.h>

#include "common/base/scope.h"
#include "common/pir/lwe/kernel.h"
#include "tests/bench/scan.h"

#define BATCH 16

static struct error error;

static double clock_seconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static void lay_rows(struct scan *scan, size_t row_bytes)
{
    size_t in_run = RUN_BYTES / row_bytes, rows = min64(scan->run_count * in_run, LWE_MAX_ROWS);
    scan->shape = (struct pir_shape){.rows = rows, .row_bytes = row_bytes, .servers = 1};
    for (size_t i = 0; i < rows; i++)
        scan->rows[i] = scan->runs[i / in_run] + i % in_run * row_bytes;
}

static void bench_answer(struct scan *scan, size_t row_bytes, unsigned rounds)
{
    lay_rows(scan, row_bytes);
    size_t query_bytes = pir_lwe.query_bytes(&scan->shape);
    SCOPED(free_pointer) uint8_t *queries = random_bytes(BATCH * query_bytes);
    SCOPED(free_pointer) uint8_t *answers = random_bytes(BATCH * row_bytes * LWE_WORD);
    for (size_t n = 0; n < BATCH; n++) {
        scan->queries[n] = queries + n * query_bytes;
        scan->answers[n] = answers + n * row_bytes * LWE_WORD;
    }

    /* In turns, so that a busy spell on the machine slows all alike. */
    double plain = INFINITY, one = INFINITY, batch = INFINITY;
    for (unsigned round = 0; round < rounds; round++) {
        plain = fmin(plain, plain_seconds(scan));
        scan->count = 1;
        one = fmin(one, bench_seconds(scan_answer, scan, 2));
        scan->count = BATCH;
        batch = fmin(batch, bench_seconds(scan_answer, scan, 1));
    }
    char name[80];
    snprintf(name, sizeof name, "lwe answer, rows of %zu bytes", row_bytes);
    bench_report((struct figure){name, "GB/s", (double)(scan->shape.rows * row_bytes) / one / 1e9,
                                 "plain read", (double)(scan->run_count * RUN_BYTES) / plain / 1e9,
                                 .at_least = 0.75});
    snprintf(name, sizeof name, "lwe, %d answers, rows of %zu bytes", BATCH, row_bytes);
    bench_report((struct figure){name, "ms", batch * 1e3, "one answer", .baseline = one * 1e3});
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

static void bench_hint(struct scan scan, size_t row_bytes)
{
    scan.run_count /= 4;
    lay_rows(&scan, row_bytes);
    SCOPED(free_pointer) uint8_t *query = random_bytes(pir_lwe.query_bytes(&scan.shape));
    SCOPED(free_pointer) uint8_t *hint = random_bytes(pir_lwe.hint_bytes(&scan.shape));
    scan.queries[0] = query;
    scan.answers[0] = hint;
    scan.count = 1;
    char name[80];
    snprintf(name, sizeof name, "lwe hint, %zu MiB in rows of %zu bytes",
             scan.run_count * RUN_BYTES / MIB, row_bytes);
    bench_report((struct figure){name, "s", bench_seconds(make_hint, &scan, 1),
                                 "an answer for each of its 1280 rows",
                                 .baseline = LWE_DIMENSION * bench_seconds(scan_answer, &scan, 3)});
}

static void expand_with_openssl(void *context)
{
    const struct pir_shape *shape = context;
    static uint8_t stream[4 * LWE_VECTOR_BYTES];
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    bool good = cipher && EVP_EncryptInit_ex(cipher, EVP_aes_128_ctr(), NULL, shape->id, shape->id);
    int written;
    for (uint64_t row = 0; good && row < shape->rows; row += 4)
        good = EVP_EncryptUpdate(cipher, stream, &written, stream, sizeof stream);
    require(good, "run AES");
    EVP_CIPHER_CTX_free(cipher);
}

/* Q uses every core, so it is timed both over all threads and by the clock. */
static void bench_query(struct pir_shape shape, size_t count)
{
    static const uint64_t wanted[BATCH];
    SCOPED(free_pointer) uint8_t *queries = random_bytes(count * pir_lwe.query_bytes(&shape));
    SCOPED(free_pointer) uint8_t *secrets = random_bytes(count * LWE_VECTOR_BYTES);
    static const clockid_t clocks[] = {CLOCK_PROCESS_CPUTIME_ID, CLOCK_MONOTONIC};
    double baseline = bench_seconds(expand_with_openssl, &shape, 2);
    for (size_t n = 0; n < COUNT_OF(clocks); n++) {
        double best = INFINITY;
        for (unsigned run = 0; run < 3; run++) {
            double start = clock_seconds(clocks[n]);
            bench_require(pir_lwe.query(&shape, wanted, count, &queries, secrets, &error), &error);
            best = fmin(best, clock_seconds(clocks[n]) - start);
        }
        char name[80];
        snprintf(name, sizeof name, "lwe query, batch of %zu, %zu rows, %s", count,
                 (size_t)shape.rows, n == 0 ? "processor time" : "elapsed");
        bench_report((struct figure){name, "ms", best * 1e3, "expanding A with OpenSSL",
                                     .baseline = baseline * 1e3});
    }
}

struct decode {
    struct pir_shape shape;
    struct pir_decoding decoding;
    uint8_t *copy;
};

static void reconstruct(void *context)
{
    struct decode *decode = context;
    bench_require(pir_lwe.reconstruct(&decode->shape, &decode->decoding, &error), &error);
}

static void copy_hint(void *context)
{
    struct decode *decode = context;
    memcpy(decode->copy, decode->decoding.hint, pir_lwe.hint_bytes(&decode->shape));
}

static void bench_reconstruct(struct pir_shape shape)
{
    SCOPED(free_pointer) uint8_t *hint = random_bytes(pir_lwe.hint_bytes(&shape));
    SCOPED(free_pointer) uint8_t *copy = random_bytes(pir_lwe.hint_bytes(&shape));
    struct decode decode = {
        shape, {.secret = hint, .hint = hint, .answers = {hint}, .row = copy}, copy};
    bench_report((struct figure){"lwe reconstruct", "ms",
                                 bench_seconds(reconstruct, &decode, 5) * 1e3, "copying the hint",
                                 .baseline = bench_seconds(copy_hint, &decode, 5) * 1e3});
}

void run_benchmarks(bool quick)
{
    struct scan scan = {.run_count = (quick ? 4 : 1024) * MIB / RUN_BYTES, .scheme = &pir_lwe};
    SCOPED(free_pointer) const uint8_t **runs = scan.runs = calloc(scan.run_count, sizeof *runs);
    SCOPED(free_pointer) const uint8_t **rows = scan.rows = calloc(LWE_MAX_ROWS, sizeof *rows);
    require(runs && rows, "allocate memory");
    load_map(&scan);
    /* The widest rows whose hint is under 32 MiB and that fill a run come third. */
    static const size_t widths[] = {2 * KIB, 4 * KIB, RUN_BYTES / 40, 32 * KIB};
    for (size_t n = 0; n < COUNT_OF(widths); n++)
        bench_answer(&scan, widths[n], quick ? 1 : 3);
    bench_hint(scan, 4 * KIB);

    struct pir_shape shape = {.rows = scan.run_count * 40, .row_bytes = widths[2], .servers = 1};
    bench_query(shape, 1);
    bench_query(shape, BATCH);
    bench_reconstruct(shape);
}
