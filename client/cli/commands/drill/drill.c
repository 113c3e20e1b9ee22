#include "client/cli/commands/drill/drill.h"

#include "client/cli/commands/drill/findings.h"
#include "client/cli/commands/drill/guided.h"
#include "client/cli/commands/shared_flags.h"
#include "client/cli/output/messages.h"
#include "client/cli/parsing/arguments.h"

static ismr_result run_create(ismr *client, const struct invocation *line)
{
    ismr_store_options options;
    CHECK(store_options_parse(line, &options));
    CHECK(ismr_drill_create(client, line->operands[0], &options));
    say("created '%s'. Drills may leak its keys, so keep nothing real in it", line->operands[0]);
    return ISMR_OK;
}

static ismr_result play(ismr *client, const struct invocation *line, ismr_drill_action action,
                        ismr_finding_fn *print)
{
    ismr_drill_options options = {.action = action, .servers = flag_list(line, "--server")};
    uint64_t count;
    CHECK(flag_number(line, "--count", UINT32_MAX, &count));
    options.count = (uint32_t)count;
    if (line->count > 1)
        CHECK(parse_number("SLOT", line->operands[1], &options.slot));
    struct findings findings = {.json = line->json, .action = action};
    CHECK(ismr_drill(client, line->operands[0], &options, print, &findings));
    if (findings.count == 0 && !line->json)
        say("there is nothing to show yet");
    if (action == ISMR_DRILL_BAD_ANSWER)
        say("reads will take the lies for real ones; afterwards run `ismr drill reset %s`",
            line->operands[0]);
    return ISMR_OK;
}

/* Defines the `run` function of a drill command. It plays the action `usual`, or `other` if the
 * user gave `flag`. A command with only one action passes "" and 0 for those two. */
#define MOVE(function, print, usual, flag, other)                                                  \
    static ismr_result function(ismr *client, const struct invocation *line)                       \
    {                                                                                              \
        return play(client, line, flag_given(line, flag) ? (other) : (usual), print);              \
    }

MOVE(run_status, print_roles, ISMR_DRILL_STATUS, "", 0)
MOVE(run_leak, print_leak, ISMR_DRILL_LEAK, "--unlimited", ISMR_DRILL_LEAK_AGAIN)
MOVE(run_leak_key, print_theft, ISMR_DRILL_LEAK_KEY, "", 0)
MOVE(run_leak_token, print_theft, ISMR_DRILL_LEAK_TOKEN, "", 0)
MOVE(run_decrypt, print_attempt, ISMR_DRILL_DECRYPT, "", 0)
MOVE(run_coalition, print_roles, ISMR_DRILL_COALITION, "", 0)
MOVE(run_history, print_served, ISMR_DRILL_HISTORY, "", 0)
MOVE(run_query, print_served, ISMR_DRILL_QUERY, "", 0)
MOVE(run_byzantines, print_roles, ISMR_DRILL_BYZANTINES, "", 0)
MOVE(run_bad_answer, print_roles, ISMR_DRILL_BAD_ANSWER, "--silent", ISMR_DRILL_NO_ANSWER)
MOVE(run_reset, print_roles, ISMR_DRILL_RESET, "--forget", ISMR_DRILL_FORGET)

#define ON(operand) .usage = (operand), .least = 1, .most = 1
#define DAEMONS(help) FLAG("--server", "URL", help, .repeats = true)

const struct command drill_commands[] = {
    {
        .name = "drill run",
        .usage = "--server URL...",
        .summary = "Watch a thief break in, and be locked out",
        .details = "On a throwaway store, a thief decrypts with a stolen key, follows a leaked "
                   "token into the next epoch, and fails after one clean rotation. The store is "
                   "then destroyed.",
        .example = "ismr drill run --server \"$A\"",
        .flags = FLAGS(SERVER_FLAG, SCHEME_FLAG),
        .run = run_guided_drill,
    },
    {
        .name = "drill create",
        ON("STORE --server URL..."),
        .summary = "Make a throwaway store, whose keys drills may leak",
        .details = "It works like any store. Keep nothing real in it.",
        .example = "ismr drill create toy --server \"$A\" --slots 4",
        .flags = FLAGS(STORE_FLAGS),
        .run = run_create,
    },
    {
        .name = "drill status",
        ON("STORE|TABLE"),
        .summary = "Show whether each daemon is updating, and its roles",
        .details = "The paper's getStatus.",
        .example = "ismr drill status toy",
        .flags = FLAGS(DAEMONS("ask this daemon alone")),
        .run = run_status,
    },
    {
        .name = "drill leak",
        .usage = "STORE|TABLE SLOT",
        .least = 2,
        .most = 2,
        .summary = "Leak a slot's ciphertext from a daemon",
        .details = "A store's slot leaks once in an epoch, and the leak is recorded for 'ismr "
                   "exposure'. Only --json shows all of the bytes.",
        .example = "ismr drill leak toy 0 --count 4",
        .flags = FLAGS(FLAG("--server", "URL", "the daemon that leaks (default: the first)"),
                       FLAG("--count", "N", "leak N slots from SLOT on"),
                       FLAG("--unlimited", NULL, "allow any number of leaks in an epoch")),
        .run = run_leak,
    },
    {
        .name = "drill leak-key",
        ON("STORE"),
        .summary = "Leak a throwaway store's present key",
        .details =
            "The paper's leakKey. The key is kept for 'ismr drill decrypt', and never shown.",
        .example = "ismr drill leak-key toy",
        .run = run_leak_key,
    },
    {
        .name = "drill leak-token",
        ON("STORE"),
        .summary = "Rotate a throwaway store, and leak the token",
        .details = "The paper's leakToken. A token exists only during its rotation, so this starts "
                   "one unless one is under way.",
        .example = "ismr drill leak-token toy",
        .run = run_leak_token,
    },
    {
        .name = "drill decrypt",
        ON("STORE"),
        .summary = "Try the leaked keys and tokens on the leaked slots",
        .details = "Derives every key that the leaks yield, and tries each on every leaked slot.",
        .example = "ismr drill decrypt toy",
        .run = run_decrypt,
    },
    {
        .name = "drill coalition",
        ON("STORE|TABLE --server URL..."),
        .summary = "Let up to t daemons pool what they see",
        .details = "The paper's formCoalition. The threshold t is the value of --collude.",
        .example = "ismr drill coalition toy --server \"$A\"",
        .flags = FLAGS(DAEMONS("a member; once for each")),
        .run = run_coalition,
    },
    {
        .name = "drill history",
        ON("STORE|TABLE"),
        .summary = "Show the requests that the coalition has seen",
        .details = "The paper's getHist. A daemon keeps the latest 256. A lone daemon needs no "
                   "coalition.",
        .example = "ismr drill history toy",
        .flags = FLAGS(DAEMONS("ask this member alone")),
        .run = run_history,
    },
    {
        .name = "drill query",
        ON("STORE|TABLE"),
        .summary = "Show the latest query that each member received",
        .details = "The paper's getQuery. Only --json shows all of the bytes, up to 256 KiB.",
        .example = "ismr drill query toy",
        .flags = FLAGS(DAEMONS("ask this member alone")),
        .run = run_query,
    },
    {
        .name = "drill byzantines",
        ON("STORE|TABLE --server URL..."),
        .summary = "Let up to u daemons give bad answers",
        .details = "The paper's formByzantines. The threshold u is the number of daemons less the "
                   "number of sound answers that a private read needs.",
        .example = "ismr drill byzantines toy --server \"$C\"",
        .flags = FLAGS(DAEMONS("a Byzantine daemon; once for each")),
        .run = run_byzantines,
    },
    {
        .name = "drill bad-answer",
        ON("STORE|TABLE"),
        .summary = "Have the Byzantine daemons spoil their next answer",
        .details = "The paper's badAnswer. It affects private queries, whoever sends them.",
        .example = "ismr drill bad-answer toy --count 10",
        .flags = FLAGS(DAEMONS("tell this Byzantine daemon alone"),
                       FLAG("--count", "N", "spoil the next N answers"),
                       FLAG("--silent", NULL, "give no answer, in place of a wrong one")),
        .run = run_bad_answer,
    },
    {
        .name = "drill reset",
        ON("STORE|TABLE"),
        .summary = "End the roles, and the suspicion that they earned",
        .details = "The daemons drop their history too. One that was a suspect before it was told "
                   "to lie stays a suspect.",
        .example = "ismr drill reset toy --forget",
        .flags = FLAGS(FLAG("--forget", NULL, "also drop the recorded leaks")),
        .run = run_reset,
    },
    {0},
};
