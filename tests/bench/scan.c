#include "tests/bench/scan.h"

#include <math.h>
#include <stdio.h>
#include <sys/mman.h>

#include <sodium.h>

#include "common/base/file.h"
#include "common/base/scope.h"

static struct error error;

void give_up(const char *what)
{
    fprintf(stderr, "could not %s\n", what);
    exit(EXIT_FAILURE);
}

uint8_t *random_bytes(size_t bytes)
{
    uint8_t seed[randombytes_SEEDBYTES], *memory = malloc(bytes);
    require(memory != NULL, "allocate memory");
    randombytes_buf(seed, sizeof seed);
    randombytes_buf_deterministic(memory, bytes, seed);
    return memory;
}

void load_map(struct scan *scan)
{
    char path[PATH_MAX];
    const char *folder = getenv("TMPDIR");
    bench_require(path_format(path, &error, "%s/ismr-bench-XXXXXX", folder ? folder : "/tmp"),
                  &error);
    SCOPED(close_fd) int fd = mkstemp(path);
    require(fd >= 0, "make a temporary file");
    unlink(path);
    SCOPED(free_pointer) uint8_t *run = random_bytes(RUN_BYTES);
    for (size_t n = 0; n < scan->run_count; n++)
        bench_require(fd_write(fd, run, RUN_BYTES, path, &error), &error);
    const uint8_t *map = mmap(NULL, scan->run_count * RUN_BYTES, PROT_READ, MAP_SHARED, fd, 0);
    require(map != MAP_FAILED && fsync(fd) == 0, "map the file");
    for (size_t n = 0; n < scan->run_count; n++)
        scan->runs[n] = map + n * RUN_BYTES;
}

/* The baseline reads whole cache lines, with the widest vectors there are
 * whatever ISMR_CPU says. */
#ifdef __x86_64__
#define WIDEST __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDEST
#endif

WIDEST static void read_plainly(void *context)
{
    typedef uint64_t line __attribute__((vector_size(64), may_alias));
    struct scan *scan = context;
    size_t lines = RUN_BYTES / sizeof(line), stride = scan->stride;
    line sum = {0};
    for (size_t n = 0; n < scan->run_count; n++) {
        const line *run = (const void *)scan->runs[n];
        size_t step = stride == 1 ? 4 : 1, end = stride == 1 ? lines : stride;
        for (size_t x = 0; x < end; x += step)
            sum ^= run[x] ^ run[x + stride] ^ run[x + 2 * stride] ^ run[x + 3 * stride];
    }
    for (size_t i = 0; i < sizeof sum / sizeof sum[0]; i++)
        scan->checksum += sum[i];
}

double plain_seconds(struct scan *scan)
{
    scan->stride = 1;
    double in_order = bench_seconds(read_plainly, scan, 1);
    scan->stride = RUN_BYTES / 64 / 4;
    return fmin(in_order, bench_seconds(read_plainly, scan, 1));
}

uint8_t *make_queries(const struct pir_scheme *scheme, const struct pir_shape *shape,
                      const uint8_t **queries, size_t count)
{
    bench_require(scheme->check(shape, &error), &error);
    size_t bytes = scheme->query_bytes(shape);
    uint8_t *kept = random_bytes(count * bytes), *each[MAX_SERVERS];
    SCOPED(free_pointer) uint8_t *others = random_bytes(shape->servers * bytes);
    SCOPED(free_pointer) uint8_t *secret = random_bytes(scheme->secret_bytes(shape) + 1);
    for (unsigned j = 0; j < shape->servers; j++)
        each[j] = others + j * bytes;
    for (size_t n = 0; n < count; n++) {
        uint64_t wanted = randombytes_uniform((uint32_t)shape->rows);
        queries[n] = each[shape->servers - 1] = kept + n * bytes;
        bench_require(scheme->query(shape, &wanted, 1, each, secret, &error), &error);
    }
    return kept;
}

void scan_answer(void *context)
{
    struct scan *scan = context;
    size_t step = scan->call_rows ? scan->call_rows : CALL_ROWS;
    for (uint64_t first = 0; first < scan->shape.rows; first += step) {
        struct pir_rows rows = {scan->rows + first, first, min64(step, scan->shape.rows - first)};
        require(
            scan->scheme->answer(&scan->shape, &rows, scan->queries, scan->answers, scan->count),
            "answer");
    }
}
