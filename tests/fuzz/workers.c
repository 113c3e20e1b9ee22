/* What reaches a worker: any bytes from the broker, and scans of any shape from its daemon. Every
 * segment is the same few runs, and passes for checked. */
#include <sodium.h>

#include "common/net/message.h"
#include "daemon/retrieval/performer.h"
#include "daemon/storage/portions.h"
#include "daemon/workers/link.h"
#include "tests/fuzz/fuzz.h"

#define MOST_PORTIONS 3
#define MOST_EXTENTS 2
#define MOST_BYTES (64 * KIB) /* of a query, or of its sum */

static struct error error;
static _Alignas(64) uint8_t segment[MIB];
static uint8_t checksum[RUN_CHECKSUM_BYTES];
static _Atomic uint64_t note = 1;
static long maps;

static status open_blob(const struct blobs *blobs, const char *name, struct blob **blob,
                        struct error *failure)
{
    (void)blobs, (void)name, (void)failure;
    *blob = NULL;
    return OK;
}

static status map(struct blob *blob, struct blob_map *mapped, struct error *failure)
{
    (void)blob, (void)failure;
    *mapped = (struct blob_map){.data = segment, .size = sizeof segment, .note = &note};
    maps++;
    return OK;
}

static void unmap(struct blob_map *mapped)
{
    (void)mapped;
    maps--;
}

static void prefetch(struct blob *blob, uint64_t offset, uint64_t size)
{
    (void)blob, (void)offset, (void)size;
}

static void close_blob(struct blob *blob)
{
    (void)blob;
}

static bool forget(const struct blobs *blobs, const char *name)
{
    (void)blobs, (void)name;
    return false;
}

static status count_record(void *records, const uint8_t *record, struct error *failure)
{
    (void)record, (void)failure;
    ++*(size_t *)records;
    return OK;
}

static void perform(const Ismr__Task *task)
{
    static struct disk disk = {.blobs = {.open = open_blob,
                                         .prefetch = prefetch,
                                         .map = map,
                                         .unmap = unmap,
                                         .close = close_blob,
                                         .forget = forget,
                                         .cache_bytes = 4 * MIB}};
    static struct counters counters;
    static const struct options options = {.threads = 1};
    static const atomic_bool stop;
    size_t records = 0;
    status result = task_perform(
        &(struct performer){&disk, &options, &counters, NULL, &stop, count_record, &records}, task,
        &error);
    REQUIRE(result == OK ? records == 1 : records == 0);
    REQUIRE(maps == 0);
}

static void try_scan(struct reader input)
{
    static uint8_t key[32], query[MOST_BYTES];
    Ismr__Task task = ISMR__TASK__INIT;
    Ismr__Scan scan = ISMR__SCAN__INIT;
    Ismr__Matrix named = ISMR__MATRIX__INIT;
    Ismr__Portions portions = ISMR__PORTIONS__INIT;
    Ismr__Portion list[MOST_PORTIONS], *pointers[MOST_PORTIONS];
    uint64_t extents[MOST_PORTIONS][MOST_EXTENTS * EXTENT_WORDS];
    task.body_case = ISMR__TASK__BODY_SCAN;
    task.scan = &scan;
    task.portions = &portions;
    scan.matrix = &named;
    named.pir_scheme = (uint32_t)(reader_varint(&input) % 7);
    named.rows = reader_varint(&input);
    named.row_bytes = (uint32_t)(reader_varint(&input) << 8);
    named.batch = (uint32_t)(reader_varint(&input) % 8);
    named.live_runs = reader_varint(&input) % 2 == 1;
    portions.slot_bytes = (uint32_t)(named.row_bytes << reader_varint(&input) % 4);
    portions.memory = portions.checksum_key = message_bytes(key, sizeof key);
    portions.portions = pointers;
    for (size_t i = 0; i < MOST_PORTIONS && input.size > 0; i++) {
        ismr__portion__init(pointers[portions.n_portions++] = &list[i]);
        list[i].segment = i;
        list[i].checksum = message_bytes(checksum, sizeof checksum);
        list[i].extents = extents[i];
        for (; list[i].n_extents < COUNT_OF(extents[i]) && input.size > 0; list[i].n_extents++)
            extents[i][list[i].n_extents] = reader_varint(&input);
    }

    /* A query must have just the right size, which only a sound matrix has. */
    const struct pir_scheme *scheme = pir_scheme_by_id(named.pir_scheme);
    struct pir_shape shape = {.rows = named.rows, .row_bytes = named.row_bytes};
    shape.batch = scheme && scheme->buckets ? named.batch : 0;
    ProtobufCBinaryData queries = message_bytes(query, 0);
    if (scheme && scheme->answer && scheme->check_matrix(&shape, &error) == OK) {
        queries.len = scheme->query_bytes(&shape);
        if (queries.len > MOST_BYTES || pir_sum_bytes(scheme, &shape) > MOST_BYTES)
            return;
    }
    scan.queries = &queries;
    scan.n_queries = 1;
    perform(&task);
}

static void post(void *context, const char *subject, const uint8_t *data, size_t size)
{
    (void)context, (void)subject, (void)data, (void)size;
}

/* Nothing that the fuzzer can make is signed or sealed. */
static void try_envelope(const uint8_t *data, size_t size)
{
    static struct signer signer;
    SCOPED(message_release) Ismr__Envelope *envelope = NULL;
    if (envelope_unpack(&envelope, data, size, &error) != OK)
        return;
    SCOPED(link_close) struct link link = {.self = &signer, .post = post};
    Ismr__Letter *letter = NULL;
    REQUIRE(!link_take_greeting(&link, envelope) && !link_take_consent(&link, envelope));
    link.open = true;
    randombytes_buf(link.receive_key, sizeof link.receive_key);
    REQUIRE(link_receive(&link, envelope, &letter, &error) == ERR_NOT_FOUND && !letter);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    world_reset(0);
    try_envelope(data, size);
    try_scan((struct reader){data, size, false});
    return 0;
}
