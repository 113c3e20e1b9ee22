#include "client/cli/commands/exposure/exposure.h"

#include <inttypes.h>
#include <string.h>

#include "client/cli/commands/exposure/timeline.h"
#include "client/cli/commands/shared_flags.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"
#include "common/base/scope.h"

#define SHOWN_FIREWALLS 6
#define COMPROMISED (ISMR_EXPOSED | ISMR_DATA_LEAKED)

/* Whether some epoch's marks, masked with `mask`, equal `marks`. */
static bool any_epoch(const ismr_exposure_report *report, uint8_t mask, uint8_t marks)
{
    for (uint64_t epoch = 1; epoch <= report->epochs; epoch++)
        if ((report->marks[epoch] & mask) == marks)
            return true;
    return false;
}

static void print_json_epochs(const ismr_exposure_report *report, const char *field, uint8_t marks)
{
    const char *comma = "";
    printf(", \"%s\": [", field);
    for (uint64_t epoch = 1; epoch <= report->epochs; epoch++) {
        if ((report->marks[epoch] & marks) == marks) {
            printf("%s%" PRIu64, comma, epoch);
            comma = ", ";
        }
    }
    putchar(']');
}

static void print_json_recovery(const ismr_exposure_report *report)
{
    const ismr_recovery_leak *recovery = report->recovery;
    printf(", \"recovery\": {\"covered\": [%" PRIu64 ", %" PRIu64 "], \"live\": ",
           recovery->covered.first, recovery->covered.last);
    if (recovery->live.first)
        printf("[%" PRIu64 ", %" PRIu64 "]", recovery->live.first, recovery->live.last);
    else
        printf("null");
    print_json_epochs(report, "opened", ISMR_ESCROW_OPENED);
    printf(", \"still_set\": %s}", recovery->still_set ? "true" : "false");
}

static json_t *store_as_json(const ismr_exposure_report *report)
{
    json_t *files = json_array(), *slots = json_array();
    for (size_t i = 0; i < report->entry_count; i++) {
        const ismr_exposed *entry = report->entries[i];
        if (entry->name)
            files = json_push(
                files, json_pack("{so so* sI sb}", "name", json_name(entry->name), "name_hex",
                                 json_exact(entry->name, strlen(entry->name)), "epoch",
                                 (json_int_t)entry->epoch, "compromised", entry->compromised));
        else
            slots = json_push(
                slots, json_pack("{sI sI sb}", "first", (json_int_t)entry->slots.first, "last",
                                 (json_int_t)entry->slots.last, "compromised", entry->compromised));
    }
    return json_pack("{sI sI so so so}", "epochs", (json_int_t)report->epochs, "drill_events",
                     (json_int_t)report->drill_events, "files", files, "slots", slots, "unlisted",
                     report->unlisted ? json_name(report->unlisted) : json_null());
}

/* The lists of epochs may have millions of items, so they are printed as they go, not built with
 * Jansson. The store's fields are built first, and spliced onto the end of the object. */
static ismr_result print_json(const ismr_exposure_report *report, bool has_store)
{
    SCOPED(free_pointer) char *rest = NULL;
    if (has_store) {
        size_t size;
        FILE *text = open_memstream(&rest, &size);
        if (!text)
            return COMPLAIN_OF_MEMORY();
        ismr_result result = json_print(text, store_as_json(report));
        if (fclose(text) != 0 || size == 0)
            return result == ISMR_OK ? COMPLAIN_OF_MEMORY() : result;
    }
    printf("{\"insulated\": [");
    for (size_t i = 0; i < report->insulated_count; i++)
        printf("%s[%" PRIu64 ", %" PRIu64 "]", i > 0 ? ", " : "", report->insulated[i].first,
               report->insulated[i].last);
    putchar(']');
    print_json_epochs(report, "exposed", ISMR_EXPOSED);
    if (any_epoch(report, ISMR_DATA_LEAKED, ISMR_DATA_LEAKED))
        print_json_epochs(report, "compromised", COMPROMISED);
    if (report->recovery)
        print_json_recovery(report);
    printf("%s%s", rest ? ", " : "}\n", rest ? rest + 1 : "");
    return ISMR_OK;
}

static void print_range(const char *before, ismr_range range)
{
    printf("%s%" PRIu64, before, range.first);
    if (range.last > range.first)
        printf("-%" PRIu64, range.last);
}

static void print_epochs(const ismr_exposure_report *report, const char *title, uint8_t mask,
                         uint8_t marks)
{
    bool some = false;
    printf("%-26s", title);
    for (ismr_range run = {1, 1}; run.first <= report->epochs; run.first = ++run.last) {
        if ((report->marks[run.first] & mask) != marks)
            continue;
        while (run.last < report->epochs && (report->marks[run.last + 1] & mask) == marks)
            run.last++;
        print_range(some ? ", " : "", run);
        some = true;
    }
    puts(some ? "" : "none");
}

static void print_summary(const ismr_exposure_report *report)
{
    print_epochs(report, "Exposed epochs:", ISMR_EXPOSED, ISMR_EXPOSED);
    print_epochs(report, "Insulated epochs:", ISMR_EXPOSED, 0);
    printf("%-25s%s", "Firewalls:", report->insulated_count > 0 ? "" : " none");
    for (size_t i = 0; i < report->insulated_count && i < SHOWN_FIREWALLS; i++)
        printf(" (%" PRIu64 ",%" PRIu64 ")", report->insulated[i].first, report->insulated[i].last);
    if (report->insulated_count > SHOWN_FIREWALLS)
        printf(" and %zu more", report->insulated_count - SHOWN_FIREWALLS);
    putchar('\n');
    if (any_epoch(report, ISMR_DATA_LEAKED, ISMR_DATA_LEAKED)) {
        print_epochs(report, "Leaked data, readable:", COMPROMISED, COMPROMISED);
        print_epochs(report, "Leaked data, unreadable:", COMPROMISED, ISMR_DATA_LEAKED);
    }
    if (report->drill_events > 0)
        printf("This counts %zu leak%s that drills recorded.\n", report->drill_events,
               plural(report->drill_events));
}

static void print_recovery(const ismr_exposure_report *report)
{
    const ismr_recovery_leak *recovery = report->recovery;
    print_range("\nRecovery key covered:     ", recovery->covered);
    putchar('\n');
    print_epochs(report, "Keys that it yields:", ISMR_ESCROW_OPENED, ISMR_ESCROW_OPENED);
    puts("Daemons keep each epoch's key sealed to the recovery key. So it opens any copy\n"
         "of a daemon's data from a covered epoch, backups and removed files included.");
    if (!recovery->live.first) {
        puts("It leaked after it was replaced, so the daemons no longer obeyed it.");
        return;
    }
    print_range(recovery->live.last > recovery->live.first ? "In epochs " : "In epoch ",
                recovery->live);
    puts(" its holder had the owner's rights on the daemons, and\n"
         "could read, change or destroy the store. That counts as a leak of the data.");
}

static void print_entries(const ismr_exposure_report *report, bool compromised, const char *title)
{
    for (size_t i = 0; i < report->entry_count; i++) {
        const ismr_exposed *entry = report->entries[i];
        if ((entry->compromised != 0) != compromised)
            continue;
        if (title)
            printf("\n%s%s%s\n", style(stdout, BOLD), title, style(stdout, PLAIN));
        title = NULL;
        if (entry->name) {
            printf("  ");
            print_file_name(stdout, entry->name);
        } else {
            print_range(entry->slots.last > entry->slots.first ? "  slots " : "  slot ",
                        entry->slots);
        }
        putchar('\n');
    }
}

static void print_contents(const ismr_exposure_report *report)
{
    if (report->unlisted) {
        printf("\nThe store's contents could not be listed: ");
        print_name(stdout, report->unlisted);
        putchar('\n');
        return;
    }
    print_entries(report, true, "Compromised, as both ciphertext and key leaked:");
    print_entries(report, false, "At risk from any other copy made in an exposed epoch:");
    if (report->entry_count == 0)
        puts("\nNothing that the store holds now was in it in an exposed epoch.");
    if (report->entry_count > 0 && !report->entries[0]->name)
        puts("\nAn array does not date its slots, so every written slot is listed.\n"
             "What they held at the time may since have been overwritten.");
    else
        puts("\nFiles that have been removed or replaced since are exposed too, but cannot\n"
             "be listed.");
}

static void print_advice(const ismr_exposure_report *report, const char *store)
{
    bool exposed = any_epoch(report, ISMR_EXPOSED, ISMR_EXPOSED);
    bool open_now = report->marks[report->epochs] & ISMR_EXPOSED;
    printf("\n%sWhat to do%s\n", style(stdout, BOLD), style(stdout, PLAIN));
    if (!exposed)
        puts("- No key is exposed. Tokens and ciphertexts alone open nothing.");
    if (report->recovery && report->recovery->still_set)
        puts("- The recovery key is still set, so its holder can fetch every new key, and no\n"
             "  rotation helps. Replace it before anything else:\n"
             "    ismr key recovery -o NEW_FILE --old LEAKED_FILE");
    if (report->recovery)
        puts("- Erase the backups and images of daemons from the covered epochs. The recovery\n"
             "  key opens them for good, and it covers this home's other stores too.");
    puts("- A thief of the keyring also holds this client's identity until that is\n"
         "  replaced, and can read, overwrite or destroy stores with it. If the keyring\n"
         "  was stolen, run `ismr key replace` first.");
    if (any_epoch(report, ISMR_TOKEN_LEAKED, ISMR_TOKEN_LEAKED))
        puts("- A daemon that leaked one token may leak the next. Replace it before you\n"
             "  rotate (`ismr repair --replace`).");
    printf("- The latest epoch, %" PRIu64 ", is %s\n", report->epochs,
           open_now ? "exposed. Rotate now: one rotation whose key and\n"
                      "  token stay secret protects all later copies."
                    : "insulated for as long as its key stays secret.\n"
                      "  A rotation erases that key.");
    printf("    ismr rotate ");
    print_name(stdout, store ? store : "STORE");
    putchar('\n');
    if (exposed)
        puts("- No rotation protects a copy that was made in an exposed epoch. Take what it\n"
             "  held as disclosed, and change any secrets in it.\n"
             "- The key that authenticates slots does not rotate, but the keyring pins a hash\n"
             "  of all content. After `ismr key replace`, which adds the hashes to data that\n"
             "  ismr 0.1.0 stored, a thief of the keyring can no longer forge it.\n"
             "- A table's keys do not rotate. If the keyring was stolen, destroy each table,\n"
             "  publish it anew, and give its readers the new descriptor.");
}

static void print_report(void *context, const ismr_exposure_report *report)
{
    const struct invocation *line = context;
    const char *store = line->operands[0];
    progress_hide();
    if (line->json) {
        print_json(report, store != NULL);
        return;
    }
    timeline_print(report);
    putchar('\n');
    print_summary(report);
    if (report->recovery)
        print_recovery(report);
    if (store && any_epoch(report, ISMR_EXPOSED, ISMR_EXPOSED))
        print_contents(report);
    print_advice(report, store);
}

static ismr_result run_exposure(ismr *client, const struct invocation *line)
{
    const char *epochs = flag_text(line, "--epochs");
    ismr_leaks leaks = {.keys = flag_list(line, "--key"),
                        .tokens = flag_list(line, "--token"),
                        .data = flag_list(line, "--data")};
    if (!epochs == !line->operands[0])
        return misuse(line, "give either a store or --epochs N");
    if (epochs)
        CHECK(parse_number("--epochs", epochs, &leaks.epochs));
    CHECK(flag_pass_on(client, line, "--recovery-key"));
    CHECK(flag_pass_on(client, line, "--recovery-set"));
    CHECK(flag_pass_on(client, line, "--recovery-replaced"));
    return ismr_exposure(client, line->operands[0], &leaks, print_report, (void *)line);
}

const struct command exposure_commands[] = {
    {
        .name = "exposure",
        .usage = "(STORE | --epochs N)",
        .most = 1,
        .summary = "Work out what leaked keys, tokens and copies expose",
        .details =
            "Epochs start at 1. A token is named for the epoch that it leads to, so tokens "
            "start at 2. For a store, a local date such as 2026-03-14 or 2026-03-14T09:30 "
            "stands for every epoch whose key existed then, and the leaks of drills count "
            "too. A leaked recovery key opens every copy from the epochs that it covered, and "
            "until it is replaced it gives the owner's rights on the daemons. No daemon is needed.",
        .example = "ismr exposure --epochs 8 --key 4 --token 5 --data 6\n"
                   "ismr exposure notes --key 2026-03-14\n"
                   "ismr exposure notes --recovery-key 5 --recovery-replaced 6 --data 2",
        .flags = FLAGS(
            FLAG("--epochs", "N", "reason about N epochs, with no store"),
            FLAG("--key", "EPOCH", "that epoch's key leaked", .repeats = true),
            FLAG("--token", "EPOCH", "the token into that epoch leaked", .repeats = true),
            FLAG("--data", "EPOCH", "a daemon's disk was copied in that epoch", .repeats = true),
            FLAG("--recovery-key", "EPOCH", "the recovery key leaked in that epoch",
                 .repeats = true),
            FLAG("--recovery-set", "EPOCH", "when that key was set (default: epoch 1)"),
            FLAG("--recovery-replaced", "EPOCH",
                 "when it was replaced (default: it is still set)")),
        .run = run_exposure,
    },
    {0},
};
