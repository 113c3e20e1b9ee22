#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "client/cli/commands/arrays.h"
#include "client/cli/commands/client.h"
#include "client/cli/commands/drill/drill.h"
#include "client/cli/commands/exposure/exposure.h"
#include "client/cli/commands/files/files.h"
#include "client/cli/commands/keys.h"
#include "client/cli/commands/serve.h"
#include "client/cli/commands/shared_flags.h"
#include "client/cli/commands/stores.h"
#include "client/cli/commands/tables.h"
#include "client/cli/commands/upkeep.h"
#include "client/cli/input/passphrase.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/parsing/arguments.h"
#include "client/cli/parsing/completion.h"
#include "client/cli/parsing/help.h"
#include "client/cli/process.h"

#define LONGEST_TIMEOUT 1e9

/* Every command, in the order in which help lists them. */
static const struct section sections[] = {
    {"Encrypted stores", store_commands},
    {"Files in a store", file_commands},
    {"Stores as S3 buckets", serve_commands},
    {"Slots in an array", array_commands},
    {"Tables for private lookups", table_commands},
    {"Stores and tables alike", upkeep_commands},
    {"Keys", key_commands},
    {"After a leak", exposure_commands},
    {"Breach drills, on daemons started with --drill", drill_commands},
    {"This client", client_commands},
    {0},
};

static void on_notice(void *context, const char *message)
{
    (void)context;
    say("%s", message);
}

static ismr_result set_timeout(ismr *client, const char *text)
{
    if (!text)
        return ISMR_OK;
    char *rest;
    double seconds = strtod(text, &rest);
    if (*rest != '\0' || !(seconds > 0 && seconds <= LONGEST_TIMEOUT))
        return COMPLAIN(ISMR_INVALID, "--timeout must be a number of seconds above 0, not '%s'",
                        text);
    ismr_set_timeout(client, seconds);
    return ISMR_OK;
}

static void print_stats(const ismr *client, bool json)
{
    uint64_t sent, received;
    ismr_traffic(client, &sent, &received);
    if (json)
        json_print(stderr, json_pack("{sI sI}", "sent", (json_int_t)sent, "received",
                                     (json_int_t)received));
    else
        say("sent %" PRIu64 " bytes, received %" PRIu64 " bytes", sent, received);
}

/* Flushes standard output, and turns a failure to write it into the result. A pipe that its reader
 * has closed, as `head` does, fails the command without a message. */
static ismr_result flush_output(ismr_result result)
{
    progress_hide();
    int failure = fflush(stdout) != 0 ? errno : 0;
    if (!ferror(stdout))
        return result;
    clearerr(stdout);
    if (!process_output_closed())
        complain("cannot write to standard output%s%s", failure ? ": " : "",
                 failure ? strerror(failure) : "");
    return result == ISMR_OK || result == ISMR_NOT_FOUND ? ISMR_UNAVAILABLE : result;
}

static ismr_result run_command(const struct invocation *line)
{
    const struct command *command = line->command;
    if (line->count < command->least)
        return misuse(line, "too few arguments");
    if (line->count > command->most)
        return misuse(line, "unexpected argument '%s'", line->operands[command->most]);

    ismr *client = ismr_open(NULL);
    if (!client)
        return COMPLAIN_OF_MEMORY();
    ismr_on_progress(client, progress_update, NULL);
    ismr_on_notice(client, on_notice, NULL);
    struct passphrase_source source = {client, line};
    ismr_on_passphrase(client, passphrase_supply, &source);
    ismr_result result = set_timeout(client, flag_text(line, "--timeout"));
    if (result == ISMR_OK)
        result = flag_pass_on(client, line, "--quorum");
    if (result == ISMR_OK)
        result = command->run(client, line);
    /* A callback that prints a report returns nothing, so its failure shows only as a complaint. */
    result = flush_output(result == ISMR_OK && has_complained() ? ISMR_UNAVAILABLE : result);
    if (result != ISMR_OK && !has_complained() &&
        !(result == ISMR_UNAVAILABLE && process_output_closed()))
        complain("%s", ismr_error(client));
    if (flag_given(line, "--stats"))
        print_stats(client, line->json);
    ismr_close(client);
    return result;
}

static ismr_result dispatch(const struct invocation *line)
{
    bool help = flag_given(line, "--help");
    if (flag_given(line, "--version"))
        printf("ismr %s\n", ismr_version());
    else if (!line->command)
        help_overview(sections, help ? stdout : stderr, line->operands[0]);
    else if (help)
        help_command(line->command);
    else
        return run_command(line);
    return flush_output(help || flag_given(line, "--version") ? ISMR_OK : ISMR_INVALID);
}

int main(int argc, char **argv)
{
    process_start();
    size_t count = argc > 0 ? (size_t)argc - 1 : 0;
    if (count > 0 && strcmp(argv[1], "__complete") == 0) {
        complete(sections, count - 1, argv + 2);
        return (int)flush_output(ISMR_OK);
    }

    struct invocation line;
    ismr_result result = invocation_parse(&line, sections, count, argv + 1);
    if (result == ISMR_OK)
        result = dispatch(&line);
    invocation_free(&line);
    if (process_interrupted()) {
        say(result == ISMR_OK ? "interrupted, but the command had finished" : "interrupted");
        process_die();
    }
    return (int)result;
}
