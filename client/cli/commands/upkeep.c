#include "client/cli/commands/upkeep.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "client/cli/input/prompt.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"

struct printer {
    bool json;
    bool audited; /* every slot was checked, so the JSON includes the counts of bad ones */
    size_t reports;
};

static json_t *server_as_json(const ismr_server *server, bool audited)
{
    json_t *entry =
        json_pack("{so ss sI sI so ss? sI}", "url", json_name(server->url), "state", server->state,
                  "epoch", (json_int_t)server->epoch, "version", (json_int_t)server->version,
                  "detail", json_name(server->detail), "tls_group", server->tls_group, "failures",
                  (json_int_t)server->failures);
    if (audited &&
        json_object_update_new(
            entry,
            json_pack("{sI so sI}", "bad_slots", (json_int_t)server->bad_slots, "first_bad_slot",
                      server->bad_slots ? json_integer((json_int_t)server->first_bad_slot)
                                        : json_null(),
                      "repaired_slots", (json_int_t)server->repaired_slots)) != 0) {
        json_decref(entry);
        return NULL;
    }
    return entry;
}

static json_t *report_as_json(const ismr_report *report, bool audited)
{
    json_t *servers = json_array();
    for (size_t i = 0; i < report->server_count; i++)
        servers = json_push(servers, server_as_json(report->servers[i], audited));
    return json_pack("{so ss ss sI sI sI sI sI sb so}", "name", json_name(report->name), "kind",
                     report->kind, "scheme", report->scheme, "epoch", (json_int_t)report->epoch,
                     "version", (json_int_t)report->version, "slots", (json_int_t)report->slots,
                     "stored_bytes", (json_int_t)report->stored_bytes, "collude",
                     (json_int_t)report->collude, "rotating", report->rotating, "servers", servers);
}

static void print_server(const ismr_server *server)
{
    enum style colour = strcmp(server->state, "ok") == 0         ? GREEN
                        : strcmp(server->state, "rotating") == 0 ? YELLOW
                                                                 : RED;
    printf("  %s%-8s%s ", style(stdout, colour), server->state, style(stdout, PLAIN));
    print_name(stdout, server->url);
    putchar('\n');
    if (server->detail[0]) {
        /* The library's messages start by naming the daemon, which the line above has done. */
        size_t size = strlen(server->url);
        bool named = strncmp(server->detail, server->url, size) == 0 &&
                     strncmp(server->detail + size, ": ", 2) == 0;
        printf("%11s", "");
        print_name(stdout, server->detail + (named ? size + 2 : 0));
        putchar('\n');
    }
    if (server->bad_slots > 0)
        printf("%11s%" PRIu64 " bad slot%s, the first at %" PRIu64 "\n", "", server->bad_slots,
               plural(server->bad_slots), server->first_bad_slot);
    if (server->repaired_slots > 0)
        printf("%11s%" PRIu64 " slot%s repaired\n", "", server->repaired_slots,
               plural(server->repaired_slots));
}

static void print_report(void *context, const ismr_report *report)
{
    struct printer *printer = context;
    printer->reports++;
    if (printer->json) {
        json_print(stdout, report_as_json(report, printer->audited));
        return;
    }
    progress_hide();
    printf("%s%s", printer->reports > 1 ? "\n" : "", style(stdout, BOLD));
    print_name(stdout, report->name);
    printf("%s: %s, %s, ", style(stdout, PLAIN), report->kind, report->scheme);
    if (strcmp(report->kind, "table") != 0)
        printf("epoch %" PRIu64 "%s, ", report->epoch, report->rotating ? " (rotating)" : "");
    printf("version %" PRIu64 ", %s on each daemon\n", report->version,
           SIZE_TEXT(report->stored_bytes));
    for (size_t i = 0; i < report->server_count; i++)
        print_server(report->servers[i]);
}

static ismr_result run_status(ismr *client, const struct invocation *line)
{
    struct printer printer = {.json = line->json};
    CHECK(ismr_status(client, line->operands[0], print_report, &printer));
    if (printer.reports == 0 && !line->json)
        say("no stores or tables yet; 'ismr create' and 'ismr publish' make them");
    return ISMR_OK;
}

static ismr_result run_verify(ismr *client, const struct invocation *line)
{
    struct printer printer = {.json = line->json, .audited = true};
    CHECK(ismr_verify(client, line->operands[0], print_report, &printer));
    if (!line->json)
        puts("Every slot of every copy is sound.");
    return ISMR_OK;
}

static ismr_result run_repair(ismr *client, const struct invocation *line)
{
    const char *const *urls = flag_list(line, "--replace");
    ismr_repair_options options = {.old_url = urls ? urls[0] : NULL,
                                   .new_url = urls ? urls[1] : NULL,
                                   .trust = flag_given(line, "--trust")};
    struct printer printer = {.json = line->json, .audited = true};
    return ismr_repair(client, line->operands[0], &options, print_report, &printer);
}

static ismr_result run_destroy(ismr *client, const struct invocation *line)
{
    const char *name = line->operands[0];
    if (isatty(STDIN_FILENO) && !flag_given(line, "--yes")) {
        say("this erases '%s' from its daemons, and its keys from here, for good", name);
        if (!confirm())
            return COMPLAIN(ISMR_UNAVAILABLE, "cancelled; nothing was erased");
    }
    return ismr_destroy(client, name, flag_given(line, "--force"));
}

const struct command upkeep_commands[] = {
    {
        .name = "status",
        .usage = "[STORE|TABLE]",
        .most = 1,
        .summary = "Show the epoch, the version and each daemon's state",
        .details = "Without a name, reports on every store and table. A daemon that is down is "
                   "shown, and is no failure.",
        .example = "ismr status notes --json",
        .run = run_status,
    },
    {
        .name = "verify",
        .usage = "STORE|TABLE",
        .least = 1,
        .most = 1,
        .summary = "Check every slot of every copy",
        .details = "Downloads each copy, trusting no daemon's word, and reports who holds what "
                   "damage. It writes no slot.",
        .example = "ismr verify notes",
        .run = run_verify,
    },
    {
        .name = "repair",
        .usage = "STORE|TABLE",
        .least = 1,
        .most = 1,
        .summary = "Restore damaged, stale or lost copies",
        .details = "A daemon whose copy of a store is wrong gets a whole one: a sound replica's, "
                   "or every slot encrypted afresh. One that held damaged slots is a suspect, and "
                   "is sent no token: replace it, then rotate. A table is mended slot by slot.",
        .example = "ismr repair notes\n"
                   "ismr repair notes --replace \"$B\" \"$C\"",
        .flags =
            FLAGS(FLAG("--replace", "OLD_URL NEW_URL",
                       "move a copy to a new daemon; the old one is not needed"),
                  FLAG("--trust", NULL,
                       "the damage was an accident: clear the suspicion, give up what is lost")),
        .run = run_repair,
    },
    {
        .name = "destroy",
        .usage = "STORE|TABLE",
        .least = 1,
        .most = 1,
        .summary = "Erase a store or a table, and its keys",
        .details = "Asks first when standard input is a terminal.",
        .example = "ismr destroy notes --yes",
        .flags = FLAGS(FLAG("--yes", NULL, "do not ask", "-y"),
                       FLAG("--force", NULL, "erase the keys even if a daemon is down")),
        .run = run_destroy,
    },
    {0},
};
