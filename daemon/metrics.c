#include "daemon/metrics.h"

#include <ctype.h>
#include <errno.h>
#include <fts.h>
#include <inttypes.h>
#include <microhttpd.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <uv.h>

#include "common/base/scope.h"
#include "common/net/listener.h"
#include "daemon/base/log.h"
#include "daemon/base/open_files.h"
#include "proto/wire.pb-c.h"

#define HEALTHY_SILENCE_NS UINT64_C(5000000000)

struct figure {
    const char *name;
    size_t field;
    const char *help;
};

#define FIELD(name) offsetof(struct counters, name)

static const struct figure of_all[] = {
    {"scanned_bytes_total", FIELD(scanned_bytes), "Bytes scanned for queries and hints."},
    {"rotated_bytes_total", FIELD(rotated_bytes), "Bytes written by rotations."},
};

static const struct figure of_buckets[] = {
    {"bucket_requests_total", FIELD(bucket_requests), "Requests to the bucket, with retries."},
    {"bucket_retries_total", FIELD(bucket_retries), "Those that were retries."},
    {"bucket_failures_total", FIELD(bucket_failures), "Operations on the bucket that failed."},
    {"bucket_sent_bytes_total", FIELD(bucket_sent_bytes), "Bytes of bodies sent to the bucket."},
    {"bucket_received_bytes_total", FIELD(bucket_received_bytes), "Bytes of bodies from it."},
    {"bucket_versioned", FIELD(bucket_versioned), "1 if the bucket keeps what is removed."},
    {"cache_bytes", FIELD(cache_bytes), "Disk space that copies of the bucket's segments take."},
};

static const struct figure of_brokers[] = {
    {"broker_connected", FIELD(broker_connected), "1 while there is a connection to the broker."},
    {"tasks_total", FIELD(tasks), "Tasks that workers were given."},
    {"task_failures_total", FIELD(task_failures), "Those that failed, or were lost."},
};

static const struct figure of_crews[] = {
    {"workers", FIELD(workers), "Workers that have joined, and answer."},
    {"workers_listed", FIELD(workers_listed), "Keys in authorized_workers."},
    {"workers_lost_total", FIELD(workers_lost), "Times that a worker left without a word."},
    {"delegated_bytes_total", FIELD(delegated_bytes), "Bytes that workers scanned or rotated."},
};

static const struct figure of_workers[] = {
    {"joined", FIELD(joined), "1 while the daemon has taken this worker on."},
    {"tokens_held", FIELD(tokens_held), "Copies of tokens that this worker holds."},
};

static const struct figure of_daemons[] = {
    {"queries_total", FIELD(queries), "Private queries answered."},
    {"hints_computed_total", FIELD(hints), "Hints whose computation was started."},
    {"packings_computed_total", FIELD(packings), "Packings whose computation was started."},
    {"evaluations_total", FIELD(evaluations), "Keys evaluated for symmetric tables."},
    {"rotations_total", FIELD(rotations), "Rotations finished."},
    {"compacted_bytes_total", FIELD(compacted_bytes), "Bytes written by compaction."},
    {"rotten_runs_total", FIELD(rotten_runs), "Reads of a run that was not as it was written."},
    {"damaged_segments", FIELD(damaged_segments),
     "Segments in service that are known to have rot."},
    {"connections", FIELD(connections), "Open connections."},
    {"buffered_bytes", FIELD(buffered_bytes), "Memory held for requests and replies."},
    {"hint_cache_bytes", FIELD(hint_bytes), "Memory held for hints, and packings of stores."},
    {"stores", FIELD(stores), "Stores in service."},
    {"tables", FIELD(tables), "Tables in service."},
    {"damaged_memories", FIELD(damaged), "Stores and tables that are out of service."},
    {"stored_bytes", FIELD(stored_bytes), "Bytes of slots in service."},
    {"rotations_running", FIELD(rotating), "Rotations under way."},
    {"rotations_stalled", FIELD(rotations_stalled), "Rotations that a failure has stopped."},
    {"rotation_slots", FIELD(rotation_slots), "Slots of the rotations under way."},
    {"rotation_slots_done", FIELD(rotation_slots_done), "Those of them that are updated."},
    {"rotation_age_seconds", FIELD(rotation_seconds), "Age of the oldest rotation under way."},
    {"epoch_age_seconds", FIELD(epoch_seconds), "The longest that a store has had its key."},
};

static void describe(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP ismrd_%s %s\n# TYPE ismrd_%s %s\n", name, help, name, type);
}

static void print_plain(FILE *out, const char *name, const char *help, uint64_t value)
{
    describe(out, name, strstr(name, "_total") ? "counter" : "gauge", help);
    fprintf(out, "ismrd_%s %" PRIu64 "\n", name, value);
}

static void print_codes(FILE *out, const struct request_counters *request)
{
    for (unsigned i = 0; i < ismr__code__descriptor.n_values; i++) {
        const ProtobufCEnumValue *code = &ismr__code__descriptor.values[i];
        if (request->codes[code->value] == 0)
            continue;
        fprintf(out, "ismrd_requests_total{type=\"%s\",code=\"", request->name);
        for (const char *letter = code->name + strlen("CODE_"); *letter; letter++)
            fputc(tolower((unsigned char)*letter), out);
        fprintf(out, "\"} %" PRIu64 "\n", request->codes[code->value]);
    }
}

static void print_latency(FILE *out, const struct request_counters *request)
{
    static const char name[] = "ismrd_request_duration_seconds";
    uint64_t sum = 0;
    for (unsigned bucket = 0; bucket < LATENCY_BUCKETS; bucket++) {
        char bound[32] = "+Inf";
        if (bucket < LATENCY_BUCKETS - 1)
            snprintf(bound, sizeof bound, "%g", (double)latency_bound_ns(bucket) / 1e9);
        sum += request->latency[bucket];
        fprintf(out, "%s_bucket{type=\"%s\",le=\"%s\"} %" PRIu64 "\n", name, request->name, bound,
                sum);
    }
    fprintf(out, "%s_sum{type=\"%s\"} %.6f\n", name, request->name,
            (double)request->nanoseconds / 1e9);
    fprintf(out, "%s_count{type=\"%s\"} %" PRIu64 "\n", name, request->name, sum);
}

static void print_disk(FILE *out, const char *directory)
{
    char *roots[] = {(char *)directory, NULL};
    FTS *walk = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, NULL);
    if (walk) {
        uint64_t used = 0;
        for (const FTSENT *entry; (entry = fts_read(walk));)
            if (entry->fts_info == FTS_F)
                used += (uint64_t)entry->fts_statp->st_blocks * 512;
        fts_close(walk);
        print_plain(out, "disk_used_bytes", "Disk space that the daemon's files take.", used);
    }
    struct statvfs disk;
    if (statvfs(directory, &disk) == 0)
        print_plain(out, "disk_free_bytes", "Disk space left for them.",
                    (uint64_t)disk.f_bavail * disk.f_frsize);
}

#define PRINT_FIGURES(out, counters, table) print_figures(out, counters, table, COUNT_OF(table))
static void print_figures(FILE *out, const struct counters *counters, const struct figure *figures,
                          size_t count)
{
    for (size_t i = 0; i < count; i++)
        print_plain(out, figures[i].name, figures[i].help,
                    *(const counter *)((const char *)counters + figures[i].field));
}

static void print_requests(FILE *out, const struct counters *counters)
{
    static const char *const drops[DROP_REASONS] = {
        [DROP_FULL] = "full",       [DROP_HANDSHAKE] = "handshake", [DROP_IDLE] = "idle",
        [DROP_STALLED] = "stalled", [DROP_MALFORMED] = "malformed", [DROP_OVERSIZE] = "oversize",
        [DROP_MEMORY] = "memory"};
    describe(out, "requests_total", "counter", "Requests answered. Any code but ok is a refusal.");
    for (size_t type = 0; type < COUNTED_TYPES; type++)
        if (counters->requests[type].name)
            print_codes(out, &counters->requests[type]);
    describe(out, "request_duration_seconds", "histogram", "From a request to its answer.");
    for (size_t type = 0; type < COUNTED_TYPES; type++)
        if (counters->requests[type].name)
            print_latency(out, &counters->requests[type]);
    describe(out, "dropped_connections_total", "counter", "Connections that the daemon ended.");
    for (size_t reason = 0; reason < DROP_REASONS; reason++)
        fprintf(out, "ismrd_dropped_connections_total{reason=\"%s\"} %" PRIu64 "\n", drops[reason],
                counters->drops[reason]);
}

static void print_metrics(FILE *out, const struct metrics *metrics)
{
    const struct options *options = metrics->options;
    const struct counters *counters = metrics->counters;
    describe(out, "build_info", "gauge", "The daemon's version.");
    fprintf(out, "ismrd_build_info{version=\"" ISMR_VERSION "\"} 1\n");
    PRINT_FIGURES(out, counters, of_all);
    if (options->worker) {
        PRINT_FIGURES(out, counters, of_workers);
    } else {
        print_requests(out, counters);
        PRINT_FIGURES(out, counters, of_daemons);
    }
    if (options->storage)
        PRINT_FIGURES(out, counters, of_buckets);
    if (options->nats)
        PRINT_FIGURES(out, counters, of_brokers);
    if (options->nats && !options->worker)
        PRINT_FIGURES(out, counters, of_crews);
    print_disk(out, options->data);
}

static unsigned print_page(FILE *out, const struct metrics *metrics, const char *method,
                           const char *path)
{
    if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        fputs("use GET\n", out);
        return MHD_HTTP_METHOD_NOT_ALLOWED;
    }
    if (strcmp(path, "/metrics") == 0) {
        print_metrics(out, metrics);
        return MHD_HTTP_OK;
    }
    if (strcmp(path, "/health") != 0) {
        fputs("the pages are /metrics and /health\n", out);
        return MHD_HTTP_NOT_FOUND;
    }
    uint64_t heartbeat = metrics->counters->heartbeat_ns;
    bool healthy = uv_hrtime() - heartbeat < HEALTHY_SILENCE_NS;
    fputs(healthy ? "ok\n" : "the event loop is not running\n", out);
    return healthy ? MHD_HTTP_OK : MHD_HTTP_SERVICE_UNAVAILABLE;
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *upload, size_t *upload_size, void **state)
{
    (void)version, (void)upload, (void)upload_size, (void)state;
    SCOPED(free_pointer) char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return MHD_NO;
    unsigned code = print_page(out, context, method, path);
    bool failed = ferror(out);
    if (fclose(out) != 0 || failed)
        return MHD_NO;

    struct MHD_Response *response =
        MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    enum MHD_Result result =
        MHD_add_response_header(response, "Content-Type", "text/plain; version=0.0.4");
    if (result == MHD_YES)
        result = MHD_queue_response(connection, code, response);
    MHD_destroy_response(response);
    return result;
}

status metrics_start(struct metrics *metrics, struct error *error)
{
    struct endpoint endpoint = metrics->options->metrics;
    char text[ENDPOINT_TEXT_BYTES];
    /* The socket is opened here because libmicrohttpd would not say why opening it failed. */
    int fd;
    if (listener_open(&fd, &endpoint, error) != OK)
        return FAIL(error, error->status, "%s; choose another with --metrics", error->message);
    endpoint_format(text, &endpoint);
    metrics->http =
        MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, on_request,
                         metrics, MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT,
                         open_files_for_metrics(metrics->options), MHD_OPTION_CONNECTION_TIMEOUT,
                         10U, MHD_OPTION_END);
    if (!metrics->http)
        return FAIL(error, ERR_UNAVAILABLE, "cannot serve --metrics on %s", text);
    log_line("metrics are at http://%s/metrics", text);
    return OK;
}

void metrics_stop(struct metrics *metrics)
{
    if (metrics->http)
        MHD_stop_daemon(metrics->http);
    metrics->http = NULL;
}
