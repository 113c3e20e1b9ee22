/* The multi-server schemes: scans of a mapped file, queries, decoding, and ldc's encoder. */
#include <math.h>
#include <stdio.h>

#include <sodium.h>

#include "common/base/scope.h"
#include "common/pir/ldc.h"
#include "daemon/retrieval/row_scan.h"
#include "tests/bench/scan.h"

static struct error error;

/* One daemon's queries, as a client of that many daemons makes them. */
struct load {
    const struct pir_scheme *scheme;
    unsigned servers;
    size_t count;
    double at_least; /* the target for one query, as a share of a plain read's rate */
    double at_most;  /* the target in plain reads */
};

/* On 16 daemons a shamir query fills the whole field, as all of release 0.1.0 do. */
static const struct load loads[] = {
    {&pir_dpf, 2, 1, .at_most = 0.6},       {&pir_dpf, 2, 16, .at_most = 2},
    {&pir_dpf, 2, .count = MAX_QUERIES},    {&pir_shamir, 2, 1, .at_least = 0.9},
    {&pir_shamir, 3, 1, .at_least = 0.9},   {&pir_shamir, 3, 16, .at_most = 3.5},
    {&pir_shamir, 3, .count = MAX_QUERIES}, {&pir_shamir, 5, 1, .at_least = 0.9},
    {&pir_shamir, 5, .count = 16},          {&pir_shamir, 16, .count = 1},
    {&pir_shamir, 16, .count = 16},
};

/* Sets up the scan for the last daemon, and returns its queries for the caller to free. */
static uint8_t *set_load(struct scan *scan, const struct load *load)
{
    scan->scheme = load->scheme;
    scan->count = load->count;
    scan->shape.servers = load->servers;
    /* Short calls cost more, so make them no longer than a daemon does. */
    size_t row_bytes = scan->shape.row_bytes;
    scan->call_rows = min64(CALL_ROWS, row_scan_piece_runs(row_bytes, row_bytes, load->count, 1));
    return make_queries(load->scheme, &scan->shape, scan->queries, load->count);
}

static void report_scan(const struct load *load, size_t row_bytes, double gigabytes, double seconds,
                        double plain)
{
    char name[80];
    snprintf(name, sizeof name, "%s on %u daemons, %zu answer%s, rows of %zu bytes",
             load->scheme->name, load->servers, load->count, load->count == 1 ? "" : "s",
             row_bytes);
    if (load->at_least > 0)
        bench_report((struct figure){name, "GB/s", gigabytes / seconds, "plain read",
                                     gigabytes / plain, .at_least = load->at_least});
    else
        bench_report((struct figure){name, "ms", seconds * 1e3, "plain read", plain * 1e3,
                                     .at_most = load->at_most});
}

static void bench_scans(struct scan *scan, size_t row_bytes, unsigned rounds)
{
    /* The map is in one piece, and the rows lie end to end in it, as a table's do in a segment. */
    size_t rows = scan->run_count * RUN_BYTES / row_bytes;
    SCOPED(free_pointer) const uint8_t **row = calloc(rows, sizeof *row);
    SCOPED(free_pointer) uint8_t *answers = random_bytes(MAX_QUERIES * row_bytes);
    require(row != NULL, "allocate memory");
    for (size_t i = 0; i < rows; i++)
        row[i] = scan->runs[0] + i * row_bytes;
    for (size_t n = 0; n < MAX_QUERIES; n++)
        scan->answers[n] = answers + n * row_bytes;
    scan->shape = (struct pir_shape){.rows = rows, .row_bytes = row_bytes, .collude = 1};
    scan->rows = row;

    for (const struct load *load = loads; load < loads + COUNT_OF(loads); load++) {
        uint8_t *queries = set_load(scan, load);
        /* A scan and its baseline take turns, so that a busy spell on the machine slows both. */
        double plain = INFINITY, seconds = INFINITY;
        for (unsigned round = 0; round < rounds; round++) {
            plain = fmin(plain, plain_seconds(scan));
            seconds = fmin(seconds, bench_seconds(scan_answer, scan, 1));
        }
        report_scan(load, row_bytes, (double)(rows * row_bytes) / 1e9, seconds, plain);
        free(queries);
    }
}

struct exchange {
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    uint8_t *queries[MAX_SERVERS], secret;
    struct pir_decoding decoding;
    uint8_t signature[crypto_sign_BYTES], signer[crypto_sign_PUBLICKEYBYTES];
};

static void ask(void *context)
{
    struct exchange *exchange = context;
    uint64_t wanted = 0;
    bench_require(exchange->scheme->query(&exchange->shape, &wanted, 1, exchange->queries,
                                          &exchange->secret, &error),
                  &error);
}

static void draw_coins(void *context)
{
    struct exchange *exchange = context;
    randombytes_buf(exchange->queries[0], exchange->scheme->query_bytes(&exchange->shape));
}

static void bench_query(const struct pir_scheme *scheme, unsigned servers, size_t rows)
{
    SCOPED(free_pointer) uint8_t *queries = random_bytes(3 * rows);
    struct exchange exchange = {
        .scheme = scheme,
        .shape = {.rows = rows, .row_bytes = 1, .servers = servers, .collude = 1},
        .queries = {queries, queries + rows, queries + 2 * rows}};
    char name[80];
    snprintf(name, sizeof name, "%s query, %zu rows, k = %u, t = 1", scheme->name, rows, servers);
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
    bench_require(exchange->scheme->reconstruct(&exchange->shape, &exchange->decoding, &error),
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
        .scheme = &pir_shamir,
        .shape = {.rows = 4, .row_bytes = bytes, .servers = servers, .collude = collude},
        .decoding = {.accept = signed_row, .row = answers + servers * bytes, .exact = exact}};
    exchange.decoding.context = &exchange;
    exchange.decoding.secret = &exchange.secret;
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
    struct scan scan = {.run_count = (quick ? 8 : 1024) * MIB / RUN_BYTES};
    SCOPED(free_pointer) const uint8_t **runs = scan.runs = calloc(scan.run_count, sizeof *runs);
    require(runs != NULL, "allocate memory");
    load_map(&scan);
    /* The second is the width that a table of 1 GiB gets under dpf. */
    static const size_t widths[] = {4 * KIB, 18944, 32 * KIB, 256 * KIB};
    for (size_t n = 0; n < COUNT_OF(widths); n++)
        bench_scans(&scan, widths[n], quick ? 1 : 5);

    bench_query(&pir_shamir, 3, MIB);
    bench_query(&pir_dpf, 2, MIB);
    for (int exact = 1; exact >= 0; exact--) {
        bench_decode(5, 1, 1, exact);
        bench_decode(7, 2, 3, exact);
    }
    size_t stripe_bytes = (quick ? 4 : 64) * MIB;
    bench_encode(3, MIB, stripe_bytes);
    bench_encode(15, MIB, stripe_bytes);
    bench_encode(15, 1024 * MIB, stripe_bytes);
}
