#include "client/cli/commands/stores.h"

#include <inttypes.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"

static ismr_result run_create(ismr *client, const struct invocation *line)
{
    ismr_store_options options;
    CHECK(store_options_parse(line, &options));
    CHECK(ismr_create(client, line->operands[0], &options));
    const char *recovery_key;
    if (ismr_key_recovery_id(client, &recovery_key) == ISMR_OK && recovery_key)
        say("created '%s'", line->operands[0]);
    else
        say("created '%s'. Its key is on this machine alone; 'ismr key recovery -o FILE' makes a "
            "recovery key to keep offline",
            line->operands[0]);
    return ISMR_OK;
}

static ismr_result run_rotate(ismr *client, const struct invocation *line)
{
    const char *store = line->operands[0];
    bool wait = !flag_given(line, "--no-wait");
    uint64_t epoch, sent, received;
    CHECK(ismr_rotate(client, store, wait, &epoch));
    ismr_traffic(client, &sent, &received);
    if (line->json)
        return json_print(stdout, json_pack("{so sI sb sI sI}", "name", json_name(store), "epoch",
                                            (json_int_t)epoch, "rotating", !wait, "sent",
                                            (json_int_t)sent, "received", (json_int_t)received));
    progress_hide();
    print_name(stdout, store);
    printf(" is %s epoch %" PRIu64 "; sent %s\n", wait ? "now at" : "rotating to", epoch,
           SIZE_TEXT(sent));
    if (!wait)
        say("the old key is kept until a later command on this store sees the rotation done");
    return ISMR_OK;
}

const struct command store_commands[] = {
    {
        .name = "create",
        .usage = "STORE --server URL...",
        .least = 1,
        .most = 1,
        .summary = "Make an encrypted store on one or more daemons",
        .details = "Each daemon holds a whole copy. The store holds named files or, with --slots, "
                   "an array. Numbers may end in K, M or G, for powers of 1024.",
        .example = "ismr create notes --server \"$A\" --server \"$B\"\n"
                   "ismr create cells --server \"$A\" --slots 1000 --slot-size 4K",
        .flags = FLAGS(STORE_FLAGS, QUORUM_FLAG),
        .run = run_create,
    },
    {
        .name = "rotate",
        .usage = "STORE",
        .least = 1,
        .most = 1,
        .summary = "Move a store to a fresh key, without downloading it",
        .details = "The daemons re-encrypt the store from a small token, and the old key is then "
                   "erased. Reads and changes go on meanwhile, but private reads wait. If a "
                   "rotation is under way, this finishes it, and makes another if the store has "
                   "changed during it.",
        .example = "ismr rotate notes",
        .flags =
            FLAGS(FLAG("--no-wait", NULL, "return once every daemon holds the token"), QUORUM_FLAG),
        .run = run_rotate,
    },
    {0},
};
