/* The multi-server schemes: shamir's scan of a mapped file, queries, decoding, and ldc's encoder.
 */
#include <math.h>
#include <stdio.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/pir/ldc.h"
#include "tests/bench/scan.h"

static struct error error;

static void bench_scan(struct scan *scan, size_t row_bytes, unsigned rounds)
{
    size_t in_run = RUN_BYTES / row_bytes, rows = scan->run_count * in_run;
    SCOPED(free_pointer) const uint8_t **row = calloc(rows, sizeof *row);
    SCOPED(free_pointer) uint8_t *queries = random_bytes(MAX_QUERIES * rows);
    SCOPED(free_pointer) uint8_t *answers = random_bytes(MAX_QUERIES * row_bytes);
    require(row != NULL, "allocate memory");
    for (size_t i = 0; i < rows; i++)
        row[i] = scan->runs[i / in_run] + i % in_run * row_bytes;
    for (size_t n = 0; n < MAX_QUERIES; n++) {
        scan->queries[n] = queries + n * rows;
        scan->answers[n] = answers + n * row_bytes;
    }
    scan->shape = (struct pir_shape){.rows = rows, .row_bytes = row_bytes};
    scan->rows = row;

    /* The cases take turns, so that a busy spell on the machine slows all alike. */
    static const size_t counts[] = {1, 16, MAX_QUERIES};
    double plain = INFINITY, seconds[] = {INFINITY, INFINITY, INFINITY};
    for (unsigned round = 0; round < rounds; round++) {
        plain = fmin(plain, plain_seconds(scan));
        for (size_t n = 0; n < COUNT_OF(counts); n++) {
            scan->count = counts[n];
            seconds[n] = fmin(seconds[n], bench_seconds(scan_answer, scan, 1));
        }
    }

    char name[80];
    snprintf(name, sizeof name, "shamir answer, rows of %zu bytes", row_bytes);
    bench_report((struct figure){name, "GB/s", (double)(rows * row_bytes) / seconds[0] / 1e9,
                                 "plain read", (double)(scan->run_count * RUN_BYTES) / plain / 1e9,
                                 .at_least = 0.9});
    for (size_t n = 1; n < COUNT_OF(counts); n++) {
        snprintf(name, sizeof name, "shamir, %zu answers, rows of %zu bytes", counts[n], row_bytes);
        bench_report((struct figure){name, "ms", seconds[n] * 1e3, "one answer", seconds[0] * 1e3,
                                     .at_most = counts[n] == 16 ? 3.5 : 0});
    }
}

struct exchange {
    struct pir_shape shape;
    uint8_t *queries[MAX_SERVERS];
    struct pir_decoding decoding;
    uint8_t signature[crypto_sign_BYTES], signer[crypto_sign_PUBLICKEYBYTES];
};

static void ask(void *context)
{
    struct exchange *exchange = context;
    uint64_t wanted = 0;
    bench_require(pir_scheme_by_id(PIR_SHAMIR)
                      ->query(&exchange->shape, &wanted, 1, exchange->queries, NULL, &error),
                  &error);
}

static void draw_coins(void *context)
{
    struct exchange *exchange = context;
    randombytes_buf(exchange->queries[0], exchange->shape.rows);
}

static void bench_query(size_t rows)
{
    SCOPED(free_pointer) uint8_t *queries = random_bytes(3 * rows);
    struct exchange exchange = {.shape = {.rows = rows, .row_bytes = 1, .servers = 3, .collude = 1},
                                .queries = {queries, queries + rows, queries + 2 * rows}};
    char name[80];
    snprintf(name, sizeof name, "shamir query, %zu rows, k = 3, t = 1", rows);
    bench_report((struct figure){name, "ms", bench_seconds(ask, &exchange, 5) * 1e3,
                                 "as many coins from the system",
                                 .baseline = bench_seconds(draw_coins, &exchange, 5) * 1e3});
}

static bool signed_row(void *context, const uint8_t *row)
{
    struct exchange *exchange = context;
    return crypto_sign_verify_detached(exchange->signature, row, exchange->shape.row_bytes,
                                       exchange->signer) == 0;
}

static void decode(void *context)
{
    struct exchange *exchange = context;
    bench_require(
        pir_scheme_by_id(PIR_SHAMIR)->reconstruct(&exchange->shape, &exchange->decoding, &error),
        &error);
}

/* The times include `accept`, here a signature check, and naming the liars. */
static void bench_decode(unsigned servers, unsigned collude, unsigned liars, bool exact)
{
    size_t bytes = 32 * KIB;
    uint8_t queries[MAX_SERVERS][4], key[crypto_sign_SECRETKEYBYTES];
    SCOPED(free_pointer) uint8_t *matrix = random_bytes(4 * bytes);
    SCOPED(free_pointer) uint8_t *answers = random_bytes((servers + 1) * bytes);
    struct exchange exchange = {
        .shape = {.rows = 4, .row_bytes = bytes, .servers = servers, .collude = collude},
        .decoding = {.accept = signed_row, .row = answers + servers * bytes, .exact = exact}};
    exchange.decoding.context = &exchange;
    crypto_sign_keypair(exchange.signer, key);
    crypto_sign_detached(exchange.signature, NULL, matrix, bytes, key);
    for (unsigned j = 0; j < servers; j++)
        exchange.queries[j] = queries[j];
    ask(&exchange);
    const uint8_t *rows[] = {matrix, matrix + bytes, matrix + 2 * bytes, matrix + 3 * bytes};
    for (unsigned j = 0; j < servers; j++) {
        struct scan scan = {.scheme = pir_scheme_by_id(PIR_SHAMIR),
                            .shape = exchange.shape,
                            .rows = rows,
                            .count = 1};
        scan.queries[0] = queries[j];
        exchange.decoding.answers[j] = scan.answers[0] = memset(answers + j * bytes, 0, bytes);
        scan_answer(&scan);
    }

    double honest = bench_seconds(decode, &exchange, 20);
    randombytes_buf(answers, liars * bytes);
    double lied_to = bench_seconds(decode, &exchange, 20);
    require(exchange.decoding.liars == (1U << liars) - 1, "name the liars");
    char name[80];
    snprintf(name, sizeof name, "shamir decode, k = %u, t = %u, %u lying, %s", servers, collude,
             liars, exact ? "table" : "store");
    bench_report((struct figure){name, "ms", lied_to * 1e3, "no liar", .baseline = honest * 1e3});
}

struct stripe {
    struct ldc_plan plan;
    uint8_t **pieces; /* of the message, then of the codeword */
};

static void encode(void *context)
{
    struct stripe *stripe = context;
    ldc_encode(&stripe->plan.shape, (const uint8_t *const *)stripe->pieces,
               stripe->pieces + stripe->plan.message_symbols, stripe->plan.shape.row_bytes);
}

static void copy_out(void *context)
{
    struct stripe *stripe = context;
    size_t messages = stripe->plan.message_symbols;
    for (size_t n = 0; n < stripe->plan.codeword_symbols; n++)
        memcpy(stripe->pieces[messages + n], stripe->pieces[n % messages],
               stripe->plan.shape.row_bytes);
}

static void bench_encode(unsigned servers, uint64_t table_bytes, size_t stripe_bytes)
{
    struct stripe stripe;
    bench_require(ldc_choose(servers, 1, table_bytes, &stripe.plan, &error), &error);
    size_t count = stripe.plan.message_symbols + stripe.plan.codeword_symbols;
    size_t bytes = stripe.plan.shape.row_bytes = stripe_bytes / stripe.plan.codeword_symbols;
    SCOPED(free_pointer) uint8_t *memory = random_bytes(count * bytes);
    SCOPED(free_pointer) uint8_t **pieces = stripe.pieces = calloc(count, sizeof *pieces);
    require(pieces != NULL, "allocate memory");
    for (size_t n = 0; n < count; n++)
        pieces[n] = memory + n * bytes;
    char name[80];
    snprintf(name, sizeof name, "ldc encode, k = %u, d = %u, m = %u", servers,
             stripe.plan.shape.code.degree, stripe.plan.shape.code.variables);
    double gigabytes = (double)stripe_bytes / 1e9;
    bench_report((struct figure){name, "GB/s stored", gigabytes / bench_seconds(encode, &stripe, 5),
                                 "memcpy",
                                 .baseline = gigabytes / bench_seconds(copy_out, &stripe, 5)});
}

void run_benchmarks(bool quick)
{
    struct scan scan = {.scheme = pir_scheme_by_id(PIR_SHAMIR),
                        .run_count = (quick ? 8 : 1024) * MIB / RUN_BYTES};
    SCOPED(free_pointer) const uint8_t **runs = scan.runs = calloc(scan.run_count, sizeof *runs);
    require(runs != NULL, "allocate memory");
    load_map(&scan);
    static const size_t widths[] = {8 * KIB, 32 * KIB, 32 * KIB - 20, 256 * KIB};
    for (size_t n = 0; n < COUNT_OF(widths); n++)
        bench_scan(&scan, widths[n], quick ? 1 : 5);

    bench_query(MIB);
    for (int exact = 1; exact >= 0; exact--) {
        bench_decode(5, 1, 1, exact);
        bench_decode(7, 2, 3, exact);
    }
    size_t stripe_bytes = (quick ? 4 : 64) * MIB;
    bench_encode(3, MIB, stripe_bytes);
    bench_encode(15, MIB, stripe_bytes);
    bench_encode(15, 1024 * MIB, stripe_bytes);
}
