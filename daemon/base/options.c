#include "daemon/base/options.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "common/text/whole_text.h"

enum {
    TEXT = 256,
    LISTEN,
    ALLOW,
    METRICS,
    DRILL,
    WORKER,
    MOVE,
    HELP,
    VERSION,
    NUMBER
};

static const struct flag {
    int kind;
    const char *name, *argument, *usual, *help;
    size_t field; /* for a TEXT or a NUMBER: its place in struct options */
    uint64_t least, most;
    const char *needs; /* a flag without which this one means nothing */
} flags[] = {
#define FIELD(name) .field = offsetof(struct options, name)
#define RANGE(name, from, to) FIELD(name), .least = (from), .most = (to)
    {TEXT, "data", "DIR", .help = "where to keep the data; made on first start", FIELD(data)},
    {LISTEN, "listen", "HOST:PORT", "127.0.0.1:7470", .help = "port 0 picks a free port"},
    {ALLOW, "allow", "KEY", .help = "a client that may own data; may be repeated"},
    {NUMBER, "threads", "N", NULL, "for a scan or a rotation (one a processor)",
     RANGE(threads, 1, MAX_WORKERS)},
    {METRICS, "metrics", "HOST:PORT", .help = "serve /metrics and /health over HTTP"},
    {DRILL, "drill", .help = "accept drill requests; never with real data"},
    {TEXT, "storage", "URL", .help = "keep the segments in s3://BUCKET/PREFIX", FIELD(storage)},
    {NUMBER, "cache", "SIZE", "2G", "in DIR, for copies of those segments",
     RANGE(cache_bytes, MIB, UINT64_C(1) << 50), .needs = "storage"},
    {MOVE, "move-to", "bucket|disk", .help = "move the segments there, and exit",
     .needs = "storage"},
    {TEXT, "nats", "URL", .help = "reach workers by nats://HOST:PORT or tls://HOST:PORT",
     FIELD(nats), .needs = "storage"},
    {TEXT, "nats-ca", "FILE", .help = "certificates that vouch for the broker", FIELD(nats_ca),
     .needs = "nats"},
    {TEXT, "nats-cert", "FILE", .help = "a certificate to show to the broker", FIELD(nats_cert),
     .needs = "nats-key"},
    {TEXT, "nats-key", "FILE", .help = "that certificate's private key", FIELD(nats_key),
     .needs = "nats-cert"},
    {TEXT, "nats-credentials", "FILE", .help = "a .creds file, an nkey, USER:PASSWORD or a token",
     FIELD(nats_credentials), .needs = "nats"},
    {WORKER, "worker", .help = "work for the daemon that has this --storage", .needs = "nats"},
    {NUMBER, "max-connections", "N", "2048", "open at once", RANGE(max_connections, 1, 1 << 20)},
    {NUMBER, "max-memories", "N", "256", "stores and tables of one client",
     RANGE(max_memories, 1, 1 << 20)},
    {NUMBER, "max-bytes", "SIZE", "1T", "stored for one client",
     RANGE(max_bytes, 1, UINT64_C(1) << 50)},
    {NUMBER, "max-anonymous-queries", "N", "1024", "readers' requests under way",
     RANGE(max_anonymous_queries, 1, 1 << 20)},
    {NUMBER, "buffer-memory", "SIZE", "128M", "for requests and replies in transit",
     RANGE(buffer_bytes, 4 * MIB, UINT64_C(1) << 40)},
    {NUMBER, "hint-memory", "SIZE", "96M", "for hints, and the packings of stores",
     RANGE(hint_bytes, 1, UINT64_C(1) << 40)},
    {NUMBER, "segment-size", "SIZE", "32M", "of the files that hold the slots",
     RANGE(segment_bytes, 256 * KIB, 256 * MIB)},
    {NUMBER, "evaluate-rate", "N", "1000", "keys a second, for one symmetric table",
     RANGE(evaluate_rate, 1, 1 << 30)},
    {NUMBER, "evaluate-burst", "N", "100000", "keys at once, for one symmetric table",
     RANGE(evaluate_burst, MAX_QUERIES, 1 << 30)},
    {NUMBER, "handshake-timeout", "SECONDS", "10", "to finish the TLS handshake",
     RANGE(handshake_seconds, 1, 1 << 30)},
    {NUMBER, "idle-timeout", "SECONDS", "300", "before a silent connection is closed",
     RANGE(idle_seconds, 1, 1 << 30)},
    {HELP, "help", .help = "print this text"},
    {VERSION, "version", .help = "print the version"},
#undef RANGE
#undef FIELD
};

static void print_help(void)
{
    printf("Usage: ismrd --data DIR [OPTION]...\n"
           "Keeps ismr's stores and tables. Prints its URL when it is ready; a worker prints\n"
           "its key.\n\n");
    for (const struct flag *flag = flags; flag < flags + COUNT_OF(flags); flag++) {
        char usage[64];
        snprintf(usage, sizeof usage, "--%s %s", flag->name, flag->argument ? flag->argument : "");
        printf("  %-28s %s", usage, flag->help);
        if (flag->usual)
            printf(" (%s)", flag->usual);
        printf("\n");
    }
    printf("\nA SIZE may end in K, M, G or T. DIR/authorized_keys lists more clients, one key a\n"
           "line, and DIR/authorized_workers lists workers. Both are read again on SIGHUP.\n"
           "--storage takes $AWS_ENDPOINT_URL, $AWS_REGION, $AWS_ACCESS_KEY_ID,\n"
           "$AWS_SECRET_ACCESS_KEY and $AWS_CA_BUNDLE.\n\n"
           "Example:\n  ismrd --data ./data --allow \"$(ismr id)\"\n");
}

static status parse_number(uint64_t *number, const struct flag *flag, const char *text,
                           struct error *error)
{
    static const char units[] = "KMGT";
    char *end;
    errno = 0;
    uint64_t value = strtoull(text, &end, 10);
    unsigned shift = 0;
    const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;
    if (unit && flag->argument && strcmp(flag->argument, "SIZE") == 0) {
        shift = 10 * (unsigned)(unit - units + 1);
        end++;
    }
    if (!isdigit((unsigned char)*text) || errno || *end || value > flag->most >> shift ||
        value << shift < flag->least)
        return FAIL(error, ERR_INVALID,
                    "--%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'", flag->name,
                    flag->least, flag->most, text);
    *number = value << shift;
    return OK;
}

static status allow(struct options *options, const char *text, struct error *error)
{
    SCOPED(buffer_free) struct buffer word = {0};
    uint8_t key[KEY_BYTES];
    TRY(text_read_word(&word, text, error));
    TRY(key_parse(key, (const char *)word.data, error));
    return buffer_append(&options->allowed, key, sizeof key, error);
}

static status apply(struct options *options, const struct flag *flag, const char *text,
                    struct error *error)
{
    status result = OK;
    switch (flag->kind) {
    case NUMBER:
        return parse_number((uint64_t *)((char *)options + flag->field), flag, text, error);
    case TEXT:
        *(const char **)((char *)options + flag->field) = text;
        break;
    case MOVE:
        if (strcmp(text, "bucket") != 0 && strcmp(text, "disk") != 0)
            return FAIL(error, ERR_INVALID, "--move-to takes bucket or disk, not '%s'", text);
        options->move = strcmp(text, "disk") == 0 ? MOVE_TO_DISK : MOVE_TO_BUCKET;
        break;
    case WORKER:
        options->worker = true;
        break;
    case LISTEN:
        result = endpoint_parse(&options->listen, text, error);
        break;
    case METRICS:
        options->has_metrics = true;
        result = endpoint_parse(&options->metrics, text, error);
        break;
    case ALLOW:
        result = allow(options, text, error);
        break;
    case DRILL:
        options->drill = true;
        break;
    case HELP:
        print_help();
        options->finished = true;
        break;
    default:
        printf("ismrd " ISMR_VERSION "\n");
        options->finished = true;
    }
    return result == OK ? OK : FAIL(error, result, "--%s: %s", flag->name, error->message);
}

static bool was_given(const bool *given, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        if (strcmp(flags[i].name, name) == 0)
            return given[i];
    return false;
}

static status check_together(const struct options *options, const bool *given, struct error *error)
{
    static const char *const not_for_workers[] = {"listen", "allow", "drill", "move-to"};
    if (!options->data || !*options->data)
        return FAIL(error, ERR_INVALID, "--data DIR is required; see ismrd --help");
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        if (given[i] && flags[i].needs && !was_given(given, flags[i].needs))
            return FAIL(error, ERR_INVALID, "--%s needs --%s too; see ismrd --help", flags[i].name,
                        flags[i].needs);
    if (options->nats_cert && !options->nats)
        return FAIL(error, ERR_INVALID, "--nats-cert needs --nats too; see ismrd --help");
    for (size_t i = 0; options->worker && i < COUNT_OF(not_for_workers); i++)
        if (was_given(given, not_for_workers[i]))
            return FAIL(error, ERR_INVALID, "--%s is for a daemon, and not for a --worker",
                        not_for_workers[i]);
    return OK;
}

status options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    struct option table[COUNT_OF(flags) + 1] = {0};
    bool given[COUNT_OF(flags)] = {0};
    options->threads = parallel_workers();
    options->max_files = UINT64_MAX;
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        table[i] = (struct option){flags[i].name, flags[i].argument != NULL, NULL, TEXT + (int)i};
        if (flags[i].usual)
            TRY(apply(options, &flags[i], flags[i].usual, error));
    }

    opterr = 0;
    for (int found; (found = getopt_long(argc, argv, ":h", table, NULL)) != -1;) {
        if (found == ':')
            return FAIL(error, ERR_INVALID, "%s needs a value", argv[optind - 1]);
        if (found == '?')
            return FAIL(error, ERR_INVALID, "unknown option %s; see ismrd --help",
                        argv[optind - 1]);
        static const struct flag help = {.kind = HELP};
        TRY(apply(options, found == 'h' ? &help : &flags[found - TEXT], optarg, error));
        if (options->finished)
            return OK;
        given[found - TEXT] = true;
    }
    if (optind < argc)
        return FAIL(error, ERR_INVALID, "unexpected argument %s; see ismrd --help", argv[optind]);
    return check_together(options, given, error);
}
