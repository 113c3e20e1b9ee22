#include "client/cli/commands/client.h"

#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/parsing/arguments.h"
#include "client/cli/parsing/help.h"

static ismr_result run_id(ismr *client, const struct invocation *line)
{
    const char *key;
    CHECK(ismr_id(client, &key));
    if (line->json)
        return json_print(stdout, json_pack("{ss}", "key", key));
    puts(key);
    return ISMR_OK;
}

static ismr_result run_help(ismr *client, const struct invocation *line)
{
    (void)client;
    const char *first = line->operands[0], *second = first ? line->operands[1] : NULL;
    const struct command *command = first ? command_find(line->sections, first, second) : NULL;
    if (command)
        help_command(command);
    else if (!first || (!second && is_group(line->sections, first)))
        help_overview(line->sections, stdout, first);
    else
        return complain_of_command(line->sections, first, second);
    return ISMR_OK;
}

const struct command client_commands[] = {
    {
        .name = "id",
        .usage = "",
        .summary = "Print this client's public key",
        .details = "The key is made on first use. A daemon lets this client own data once its "
                   "operator gives the key to ismrd --allow, or adds it to authorized_keys.",
        .example = "ismrd --data ./daemon --allow \"$(ismr id)\"",
        .run = run_id,
    },
    {
        .name = "help",
        .usage = "[COMMAND]",
        .most = 2,
        .summary = "List the commands, or explain one",
        .example = "ismr help put",
        .run = run_help,
    },
    {0},
};
