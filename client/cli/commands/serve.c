#include "client/cli/commands/serve.h"

#include <stdlib.h>
#include <string.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/process.h"
#include "client/gateway/gateway.h"

#define ACCESS_KEY "ISMR_S3_ACCESS_KEY"
#define SECRET_KEY "ISMR_S3_SECRET_KEY"

static void log_message(const char *message)
{
    say("%s", message);
}

static ismr_result read_options(const struct invocation *line, struct gateway_options *options)
{
    *options = (struct gateway_options){.stores = line->operands,
                                        .address = flag_text(line, "--s3"),
                                        .access_key = getenv(ACCESS_KEY),
                                        .secret_key = getenv(SECRET_KEY),
                                        .certificate_path = flag_text(line, "--tls-cert"),
                                        .key_path = flag_text(line, "--tls-key"),
                                        .privacy = flag_privacy(line),
                                        .log = log_message};
    if (!options->address)
        return misuse(line, "give --s3 HOST:PORT, such as 127.0.0.1:9000");
    if (!options->certificate_path != !options->key_path)
        return misuse(line, "give both --tls-cert and --tls-key, or neither");
    if (!options->access_key || !*options->access_key || !options->secret_key ||
        !*options->secret_key)
        return COMPLAIN(ISMR_INVALID, "set " ACCESS_KEY " and " SECRET_KEY
                                      " to the keys with which clients are to sign their requests");
    /* No Authorization header could carry these. */
    if (strpbrk(options->access_key, ", \t\r\n"))
        return COMPLAIN(ISMR_INVALID, ACCESS_KEY " must have no comma and no white space");
    return ISMR_OK;
}

static ismr_result announce(const struct gateway *gateway, bool json)
{
    if (json)
        CHECK(json_print(stdout, json_pack("{ss}", "url", gateway_url(gateway))));
    else
        puts(gateway_url(gateway));
    return fflush(stdout) == 0 ? ISMR_OK : fail_quietly(ISMR_UNAVAILABLE);
}

static ismr_result run_serve(ismr *client, const struct invocation *line)
{
    struct gateway_options options;
    struct gateway *gateway;
    CHECK(read_options(line, &options));
    progress_disable();
    CHECK(gateway_start(&gateway, client, &options));
    ismr_result result = announce(gateway, line->json);
    while (result == ISMR_OK && !process_await_stop(1))
        gateway_tick(gateway);
    gateway_stop(gateway);
    return result;
}

const struct command serve_commands[] = {
    {
        .name = "serve",
        .usage = "STORE... --s3 HOST:PORT",
        .least = 1,
        .most = ANY_NUMBER,
        .summary = "Offer stores as S3 buckets, for restic, rclone and the like",
        .details = "Clients must sign with the keys in $" ACCESS_KEY " and $" SECRET_KEY
                   ", and name the bucket in the path. It prints its URL when it is ready, and "
                   "serves until a signal stops it. Other commands work meanwhile.",
        .example = "ismr serve backups --s3 127.0.0.1:9000",
        .flags = FLAGS(FLAG("--s3", "HOST:PORT", "where to listen; port 0 takes a free one"),
                       FLAG("--tls-cert", "FILE", "serve HTTPS, as any address but loopback needs"),
                       FLAG("--tls-key", "FILE", "the key of that certificate; both are in PEM"),
                       PRIVACY_FLAGS, QUORUM_FLAG),
        .run = run_serve,
    },
    {0},
};
