/* Answers over 1 GiB in segments on one core, through the daemon's own scan, against a plain read
 * of the same map. */
#include <ftw.h>
#include <math.h>
#include <stdio.h>

#include "common/base/file.h"
#include "common/base/scope.h"
#include "common/net/message.h"
#include "daemon/retrieval/row_scan.h"
#include "tests/bench/scan.h"

#define SLOT_BYTES 256
#define BATCH 16
#define LOAD_BYTES (16 * MIB)

static struct error error;

/* Makes a memory of `bytes` in random slots, with the calls that the daemon makes. */
static void fill(struct storage *storage, struct stored *stored, uint64_t bytes)
{
    static const uint8_t change[ID_BYTES];
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    Ismr__Revision revision = ISMR__REVISION__INIT;
    Ismr__State state = ISMR__STATE__INIT;
    settings.slot_bytes = SLOT_BYTES;
    state.revision = &revision;
    state.slots = bytes / SLOT_BYTES;
    bench_require(storage_save_access(storage, &(struct access){0}, &error), &error);
    bench_require(storage_begin(storage, &settings, false, &error), &error);

    SCOPED(free_pointer) uint8_t *slots = random_bytes(LOAD_BYTES);
    for (uint64_t first = 0, step = LOAD_BYTES / SLOT_BYTES; first < state.slots; first += step)
        bench_require(storage_write(storage, first, step, slots, &error), &error);
    bench_require(storage_prepare(storage, stored, change, &state, NULL, &error), &error);
    bench_require(storage_commit(storage, stored, &error), &error);
}

/* In pieces of the size that the daemon takes. */
static void answer(void *context)
{
    const struct row_scan *scan = context;
    uint64_t runs = scan->view->meta->live_runs,
             step = row_scan_piece_runs(scan->view->run_bytes, scan->shape.row_bytes, scan->count,
                                        scan->threads);
    for (uint64_t first = 0; first < runs; first += step)
        bench_require(row_scan_add(scan, first, min64(step, runs - first), &error), &error);
}

/* A scheme, and its targets. */
struct load {
    const struct pir_scheme *scheme;
    unsigned servers;
    size_t row_bytes;
    double at_least;      /* for one answer, as a share of a plain read's rate */
    double batch_at_most; /* for BATCH answers, in plain reads */
};

static const struct load loads[] = {
    {&pir_dpf, 2, 32 * KIB, 1 / 0.6, 2},
    {&pir_shamir, 3, 32 * KIB, 0.9, 3.5},
    {&pir_lwe, 1, 4 * KIB, 0.75, 0},
};

static void measure(struct view *view, const struct load *load)
{
    uint64_t bytes = view->meta->state->slots * SLOT_BYTES;
    const uint8_t *queries[BATCH];
    uint8_t *answers[BATCH];
    struct row_scan one = {.view = view,
                           .scheme = load->scheme,
                           .shape = {.rows = bytes / load->row_bytes,
                                     .row_bytes = load->row_bytes,
                                     .servers = load->servers,
                                     .collude = load->servers > 1},
                           .threads = 1,
                           .queries = queries,
                           .sums = answers,
                           .count = 1};
    struct row_scan many = one;
    many.count = BATCH;
    size_t answer_bytes = one.scheme->answer_bytes(&one.shape);
    uint8_t *in = make_queries(one.scheme, &one.shape, queries, BATCH);
    SCOPED(free_pointer) uint8_t *out = random_bytes(BATCH * answer_bytes);
    for (size_t i = 0; i < BATCH; i++)
        answers[i] = out + i * answer_bytes;
    SCOPED(free_pointer) const uint8_t **runs = calloc(view->meta->live_runs, sizeof *runs);
    require(runs != NULL, "allocate memory");
    view_find_runs(view, false, 0, view->meta->live_runs, runs);
    struct scan baseline = {.runs = runs, .run_count = view->meta->live_runs};

    /* In turns, so that a busy spell of the machine does not fall on one of them alone. */
    double plain = INFINITY, single = INFINITY, batch = INFINITY;
    for (unsigned round = 0; round < 5; round++) {
        plain = fmin(plain, plain_seconds(&baseline));
        single = fmin(single, bench_seconds(answer, &one, 1));
        batch = fmin(batch, bench_seconds(answer, &many, 1));
    }
    free(in);
    double gigabytes = (double)bytes / 1e9;
    char title[64];
    snprintf(title, sizeof title, "%s answer in the daemon", load->scheme->name);
    bench_report((struct figure){title, "GB/s", gigabytes / single, "plain read of the map",
                                 gigabytes / plain, .at_least = load->at_least});
    snprintf(title, sizeof title, "%s, %d answers in the daemon", load->scheme->name, BATCH);
    bench_report((struct figure){title, "ms", batch * 1e3, "plain read of the map", plain * 1e3,
                                 .at_most = load->batch_at_most});
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *place)
{
    (void)info, (void)kind, (void)place;
    return remove(path);
}

void run_benchmarks(bool quick)
{
    static const uint8_t id[ID_BYTES];
    static struct counters counters;
    char directory[PATH_MAX];
    const char *parent = getenv("TMPDIR");
    bench_require(
        path_format(directory, &error, "%s/ismr-scan-%d", parent ? parent : "/tmp", getpid()),
        &error);
    struct options options = {.data = directory, .segment_bytes = 32 * MIB};
    struct disk *disk = NULL;
    struct identity identity;
    bench_require(disk_open(&disk, &options, &counters, &identity, &error), &error);
    struct stored stored = {0};
    struct storage *storage = storage_new(disk, id);
    require(storage != NULL, "allocate memory");
    fill(storage, &stored, quick ? LOAD_BYTES : 1024 * MIB);
    struct view view = {0};
    bench_require(view_open(&view, stored.contents, stored.meta->generation, &error), &error);
    /* The view stays readable, and an interrupted measurement then leaves no files behind. */
    stored_assign(&stored, NULL);
    storage_free(storage);
    require(nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS) == 0, "remove the files");

    for (size_t n = 0; n < COUNT_OF(loads); n++)
        measure(&view, &loads[n]);
    view_close(&view);
    disk_close(disk);
}
