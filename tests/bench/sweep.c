/* Answers over 1 GiB in LMDB on one core, through the daemon's own scan, against a plain read of
 * the same map. */
#include <math.h>
#include <stdio.h>

#include "common/base/scope.h"
#include "daemon/retrieval/row_scan.h"
#include "tests/bench/scan.h"

#define SLOT_BYTES 256
#define BATCH 16
#define LOAD_BYTES (16 * MIB)

static struct error error;

struct load {
    struct layout layout;
    const uint8_t *slots;
    uint64_t first;
};

static status load_slots(struct transaction *transaction, void *context, struct error *why)
{
    const struct load *load = context;
    Ismr__Meta meta = ISMR__META__INIT;
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    Ismr__State state = ISMR__STATE__INIT;
    Ismr__Revision revision = ISMR__REVISION__INIT;
    settings.slot_bytes = SLOT_BYTES;
    state.revision = &revision;
    state.slots = load->first + LOAD_BYTES / SLOT_BYTES;
    meta.instance = message_bytes(load->slots, INSTANCE_BYTES);
    meta.change = message_bytes(load->slots, ID_BYTES);
    meta.settings = &settings;
    meta.state = &state;
    meta.generation = load->layout.generation;
    TRY(runs_write(transaction, &load->layout, load->first, load->slots, LOAD_BYTES / SLOT_BYTES,
                   why));
    return meta_put(transaction, &meta, why);
}

/* The file is unlinked at once, and goes with the volume. */
static struct volume *make_volume(uint64_t bytes)
{
    char path[PATH_MAX];
    const char *directory = getenv("TMPDIR");
    struct volume *volume;
    bench_require(
        path_format(path, &error, "%s/ismr-scan-%d", directory ? directory : "/tmp", getpid()),
        &error);
    bench_require(volume_create(&volume, path, &error), &error);
    bench_require(volume_remove(path, &error), &error);

    SCOPED(free_pointer) uint8_t *slots = random_bytes(LOAD_BYTES);
    struct load load = {layout_make(SLOT_BYTES, 1, false), slots, 0};
    for (; load.first < bytes / SLOT_BYTES; load.first += LOAD_BYTES / SLOT_BYTES)
        bench_require(volume_alter(volume, LOAD_BYTES, load_slots, &load, &error), &error);
    bench_require(volume_sync(volume, &error), &error);
    return volume;
}

/* In pieces of the size that the daemon takes. */
static void answer(void *context)
{
    const struct row_scan *scan = context;
    uint64_t runs = scan->snapshot->runs,
             step =
                 row_scan_piece_runs(scan->snapshot->layout.run_bytes, scan->count, scan->threads);
    for (uint64_t first = 0; first < runs; first += step)
        bench_require(row_scan_add(scan, first, min64(step, runs - first), &error), &error);
}

static void measure(struct snapshot *snapshot, const char *name, size_t row_bytes, double at_least,
                    double batch_at_most)
{
    uint64_t bytes = snapshot->slots * SLOT_BYTES;
    const uint8_t *queries[BATCH];
    uint8_t *answers[BATCH];
    struct row_scan one = {.snapshot = snapshot,
                           .scheme = pir_scheme_by_name(name),
                           .shape = {.rows = bytes / row_bytes, .row_bytes = row_bytes},
                           .threads = 1,
                           .queries = queries,
                           .sums = answers,
                           .count = 1};
    struct row_scan many = one;
    many.count = BATCH;
    size_t query_bytes = one.scheme->query_bytes(&one.shape);
    size_t answer_bytes = one.scheme->answer_bytes(&one.shape);
    SCOPED(free_pointer) uint8_t *in = random_bytes(BATCH * query_bytes);
    SCOPED(free_pointer) uint8_t *out = random_bytes(BATCH * answer_bytes);
    for (size_t i = 0; i < BATCH; i++) {
        queries[i] = in + i * query_bytes;
        answers[i] = out + i * answer_bytes;
    }
    SCOPED(free_pointer) const uint8_t **runs = calloc(snapshot->runs, sizeof *runs);
    require(runs != NULL, "allocate memory");
    bench_require(snapshot_runs(snapshot, 0, snapshot->runs, runs, &error), &error);
    struct scan baseline = {.runs = runs, .run_count = snapshot->runs};

    /* In turns, so that a busy spell of the machine does not fall on one of them alone. */
    double plain = INFINITY, single = INFINITY, batch = INFINITY;
    for (unsigned round = 0; round < 5; round++) {
        plain = fmin(plain, plain_seconds(&baseline));
        single = fmin(single, bench_seconds(answer, &one, 1));
        batch = fmin(batch, bench_seconds(answer, &many, 1));
    }
    double gigabytes = (double)bytes / 1e9;
    char title[64];
    snprintf(title, sizeof title, "%s answer in the daemon", name);
    bench_report((struct figure){title, "GB/s", gigabytes / single, "plain read of the map",
                                 gigabytes / plain, .at_least = at_least});
    snprintf(title, sizeof title, "%s, %d answers in the daemon", name, BATCH);
    bench_report((struct figure){title, "ms", batch * 1e3, "one answer", single * 1e3,
                                 .at_most = batch_at_most});
}

void run_benchmarks(bool quick)
{
    struct volume *volume = make_volume(quick ? LOAD_BYTES : 1024 * MIB);
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    bench_require(snapshot_open(&snapshot, volume, &error), &error);
    volume_drop(volume);
    measure(&snapshot, "shamir", 32 * KIB, 0.9, 3.5);
    measure(&snapshot, "lwe", 4 * KIB, 0.75, 0);
}
