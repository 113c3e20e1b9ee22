#include "client/cli/commands/shared_flags.h"

#include <string.h>

#include "client/cli/output/messages.h"
#include "client/cli/parsing/arguments.h"

const char *flag_privacy(const struct invocation *line)
{
    const char *scheme = flag_text(line, "--pir");
    return scheme ? scheme : flag_given(line, "--private") ? "auto" : NULL;
}

ismr_result store_options_parse(const struct invocation *line, ismr_store_options *options)
{
    *options = (ismr_store_options){.servers = flag_list(line, "--server"),
                                    .scheme = flag_text(line, "--scheme")};
    if (!options->servers)
        return misuse(line, "give --server URL, once for each daemon");
    uint64_t collude, slot_size;
    CHECK(flag_number(line, "--collude", UINT_MAX, &collude));
    CHECK(flag_number(line, "--slots", INT64_MAX, &options->slots));
    CHECK(flag_number(line, "--slot-size", ISMR_MAX_SLOT_SIZE, &slot_size));
    options->collude = (unsigned)collude;
    options->slot_size = slot_size;
    return ISMR_OK;
}

ismr_result flag_pass_on(ismr *client, const struct invocation *line, const char *flag)
{
    const char *const *values = flag_list(line, flag), *name = flag + strlen("--");
    if (values && !*values)
        return ismr_set_option(client, name, NULL);
    for (; values && *values; values++)
        CHECK(ismr_set_option(client, name, *values));
    return ISMR_OK;
}
