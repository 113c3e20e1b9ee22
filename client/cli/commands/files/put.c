#include "client/cli/commands/files/put.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/input/prompt.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"

static void print_change(void *context, const char *name, const char *change)
{
    (void)context;
    progress_hide();
    printf("%-7s  ", change);
    print_file_name(stdout, name);
    putchar('\n');
}

static ismr_result print_summary(const ismr_stored *put, const struct invocation *line)
{
    if (line->json)
        return json_print(stdout,
                          json_pack("{sI sI sI sI sI}", "files", (json_int_t)put->files, "changed",
                                    (json_int_t)put->changed, "removed", (json_int_t)put->removed,
                                    "skipped", (json_int_t)put->skipped, "sent_bytes",
                                    (json_int_t)put->sent_bytes));
    char skipped[48] = "";
    if (put->skipped > 0)
        snprintf(skipped, sizeof skipped, ", %" PRIu64 " skipped", put->skipped);
    bool dry = flag_given(line, "--dry-run");
    say("%" PRIu64 " file%s: %" PRIu64 " new or changed, %" PRIu64 " removed%s; %s%s", put->files,
        plural(put->files), put->changed, put->removed, skipped,
        dry ? "a dry run, so nothing was stored" : "sent ", dry ? "" : SIZE_TEXT(put->sent_bytes));
    return ISMR_OK;
}

ismr_result run_put(ismr *client, const struct invocation *line)
{
    const char *store = line->operands[0], *path = line->operands[1];
    const char *name = flag_text(line, "--as");
    bool command = flag_given(line, "--command"), input = path && strcmp(path, "-") == 0;
    if (command && path)
        return misuse(line, "give either a PATH or --command, and quote the whole command");
    if (!command && !path)
        return misuse(line, "too few arguments");
    if (!name && (command || input))
        return misuse(line, "%s has no name; give it one with --as NAME",
                      command ? "a command's output" : "standard input");
    /* An unset shell variable would otherwise replace the stored file with an empty one. */
    if (command && !*flag_text(line, "--command"))
        return misuse(line, "--command is empty");
    if ((command || input) && (flag_given(line, "--exclude") || flag_given(line, "--exclude-from")))
        return misuse(line, "patterns apply to a directory tree, and not to a stream");

    CHECK(flag_pass_on(client, line, "--exclude"));
    CHECK(flag_pass_on(client, line, "--exclude-from"));
    CHECK(flag_pass_on(client, line, "--skip-unreadable"));
    CHECK(flag_pass_on(client, line, "--dry-run"));
    CHECK(flag_pass_on(client, line, "--command"));
    if (flag_given(line, "--dry-run") && !line->json)
        ismr_on_change(client, print_change, NULL);
    if (input)
        prompt_for_input();
    CHECK(input ? ismr_put_fd(client, store, STDIN_FILENO, name)
                : ismr_put(client, store, path, name));
    return print_summary(ismr_put_summary(client), line);
}
