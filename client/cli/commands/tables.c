#include "client/cli/commands/tables.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/input/key_list.h"
#include "client/cli/input/prompt.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"

#define WIDEST_LABEL 32

/* How to read a file of rows. */
#define INPUT_FLAGS                                                                                \
    FLAG("--encoding", "NAME", "such as utf-8 or windows-1252 (default: detected)"),               \
        FLAG("--delimiter", "CHAR", "what separates fields, or blanks (default: detected)"),       \
        FLAG("--header-line", "N", "the line that names the columns (default: detected)"),         \
        FLAG("--no-header", NULL, "the first line is data; columns are column_1 and so on"),       \
        FLAG("--columns", "NAMES", "the same, but with these names, such as id,name"),             \
        FLAG("--comment", "CHAR", "what starts a comment, such as # or //"),                       \
        FLAG("--quote", "none|double", "whether quotes enclose values (default: they do)")

/* Prints how the number of rows has changed, if that is known. */
static void print_change(const ismr_published *report)
{
    uint64_t before = (uint64_t)report->previous_rows, now = report->rows;
    if (report->previous_rows < 0)
        return;
    if (now == before)
        printf("  rows    as many as before\n");
    else
        printf("  rows    %" PRIu64 " %s than the %" PRIu64 " before\n",
               now > before ? now - before : before - now, now > before ? "more" : "fewer", before);
}

static void print_published(void *context, const ismr_published *report)
{
    const struct invocation *line = context;
    if (line->json) {
        json_print(stdout,
                   json_pack("{so sI sI ss sI sI sI so}", "name", json_name(line->operands[0]),
                             "version", (json_int_t)report->version, "rows",
                             (json_int_t)report->rows, "pir", report->pir, "stored_bytes",
                             (json_int_t)report->stored_bytes, "lookup_bytes",
                             (json_int_t)report->lookup_bytes, "hint_bytes",
                             (json_int_t)report->hint_bytes, "previous_rows",
                             report->previous_rows < 0 ? json_null()
                                                       : json_integer(report->previous_rows)));
        return;
    }
    progress_hide();
    print_name(stdout, line->operands[0]);
    printf(": published version %" PRIu64 ", %" PRIu64 " row%s, under %s\n", report->version,
           report->rows, plural(report->rows), report->pir);
    print_change(report);
    printf("  stored  %s on each daemon\n", SIZE_TEXT(report->stored_bytes));
    printf("  lookup  %s of traffic for one key\n", SIZE_TEXT(report->lookup_bytes));
    if (report->hint_bytes > 0)
        printf("  hint    %s, fetched once by each reader\n", SIZE_TEXT(report->hint_bytes));
}

static ismr_result run_publish(ismr *client, const struct invocation *line)
{
    ismr_table_options options = {.servers = flag_list(line, "--server"),
                                  .key_column = flag_text(line, "--key"),
                                  .pir = flag_text(line, "--pir"),
                                  .symmetric = flag_given(line, "--symmetric"),
                                  .ignore_case = flag_given(line, "--ignore-case"),
                                  .encoding = flag_text(line, "--encoding"),
                                  .delimiter = flag_text(line, "--delimiter")};
    if (flag_given(line, "--lines") && options.key_column)
        return misuse(line, "give either --key COLUMN or --lines");
    uint64_t collude;
    CHECK(flag_number(line, "--collude", UINT_MAX, &collude));
    CHECK(flag_number(line, "--header-line", INT64_MAX, &options.header_line));
    options.collude = (unsigned)collude;
    static const char *const passed[] = {"--no-header", "--columns", "--comment", "--quote",
                                         "--min-rows",  "--batch",   NULL};
    for (const char *const *flag = passed; *flag; flag++)
        CHECK(flag_pass_on(client, line, *flag));
    if (!flag_given(line, "--lines"))
        CHECK(ismr_set_option(client, "reuse", NULL));

    if (strcmp(line->operands[1], "-") == 0)
        prompt_for_input();
    return ismr_publish(client, line->operands[0], line->operands[1], &options, print_published,
                        (void *)line);
}

static void print_updated(void *context, const ismr_updated *report)
{
    const struct invocation *line = context;
    if (line->json) {
        json_print(stdout, json_pack("{so sI sI sI sI ss}", "name", json_name(line->operands[0]),
                                     "version", (json_int_t)report->version, "written_rows",
                                     (json_int_t)report->written_rows, "deleted_keys",
                                     (json_int_t)report->deleted_keys, "journal_keys",
                                     (json_int_t)report->journal_keys, "folded", report->folded));
        return;
    }
    progress_hide();
    print_name(stdout, line->operands[0]);
    printf(": at version %" PRIu64 ", with %" PRIu64 " row%s written and %" PRIu64
           " key%s deleted\n",
           report->version, report->written_rows, plural(report->written_rows),
           report->deleted_keys, plural(report->deleted_keys));
    if (strcmp(report->folded, "no") != 0)
        printf("  folded   %s; the old rows are gone from the table\n",
               strcmp(report->folded, "rows") == 0 ? "in place" : "by laying the table out anew");
    else if (report->journal_keys > 0)
        printf("  journal  %" PRIu64
               " key%s. Lookups skip the old rows, but a reader can still get at\n"
               "           them until the journal is folded; --fold does that now\n",
               report->journal_keys, plural(report->journal_keys));
}

static ismr_result run_update(ismr *client, const struct invocation *line)
{
    const char *path = line->count > 1 ? line->operands[1] : NULL;
    const char *keys_path = flag_text(line, "--delete-from");
    const char *const *given = flag_list(line, "--delete");
    size_t count = 0;
    while (given && given[count])
        count++;
    if (!path && !keys_path && count == 0 && !flag_given(line, "--fold"))
        return misuse(line, "give a FILE of rows, --delete KEY or --fold");
    if (path && keys_path && strcmp(path, "-") == 0 && strcmp(keys_path, "-") == 0)
        return misuse(line, "standard input can give the rows or the keys to delete, but not both");
    static const char *const passed[] = {"--fold",        "--encoding",  "--delimiter",
                                         "--header-line", "--no-header", "--columns",
                                         "--comment",     "--quote",     NULL};
    for (const char *const *flag = passed; *flag; flag++)
        CHECK(flag_pass_on(client, line, *flag));

    struct key_list list = {0};
    ismr_result result = key_list_read(&list, given, count, keys_path);
    if (result == ISMR_OK && path && strcmp(path, "-") == 0)
        prompt_for_input();
    if (result == ISMR_OK)
        result = ismr_update(client, line->operands[0], path, list.keys, list.count, print_updated,
                             (void *)line);
    key_list_free(&list);
    return result;
}

static ismr_result run_share(ismr *client, const struct invocation *line)
{
    const char *descriptor;
    CHECK(ismr_share(client, line->operands[0], &descriptor));
    if (line->json)
        return json_print(stdout, json_pack("{so}", "descriptor", json_name(descriptor)));
    size_t size = strlen(descriptor);
    print_lines(stdout, descriptor, size);
    if (size == 0 || descriptor[size - 1] != '\n')
        putchar('\n');
    return ISMR_OK;
}

static json_t *row_as_json(const ismr_match *match, const ismr_text *values)
{
    json_t *row = json_object();
    for (size_t i = 0; row && i < match->column_count; i++) {
        json_t *name = json_text(match->columns[i].data, match->columns[i].size);
        if (!name || json_object_setn_new(row, json_string_value(name), json_string_length(name),
                                          json_text(values[i].data, values[i].size)) != 0) {
            json_decref(row);
            row = NULL;
        }
        json_decref(name);
    }
    return row;
}

static json_t *match_as_json(const ismr_match *match)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < match->row_count; i++)
        rows = json_push(rows, row_as_json(match, match->values + i * match->column_count));
    return json_pack("{so so so*}", "key", json_text(match->key.data, match->key.size), "rows",
                     rows, "key_hex", json_exact(match->key.data, match->key.size));
}

static void print_row(const ismr_match *match, const ismr_text *values)
{
    size_t widest = 0;
    for (size_t i = 0; i < match->column_count; i++) {
        size_t width = print_escaped(NULL, match->columns[i].data, match->columns[i].size);
        widest = width > widest && width <= WIDEST_LABEL ? width : widest;
    }
    for (size_t i = 0; i < match->column_count; i++) {
        if (match->column_count > 1) {
            size_t width = print_escaped(stdout, match->columns[i].data, match->columns[i].size);
            printf(": %*s", (int)(width < widest ? widest - width : 0), "");
        }
        print_escaped(stdout, values[i].data, values[i].size);
        putchar('\n');
    }
}

struct tally {
    bool json;
    size_t rows, misses;
    bool missed_csv; /* a key that missed looks as if it came from a CSV file */
};

static int print_match(void *context, const ismr_match *match)
{
    struct tally *tally = context;
    tally->misses += match->row_count == 0;
    tally->missed_csv |= match->row_count == 0 && key_looks_like_csv(match->key);
    if (tally->json)
        return json_print(stdout, match_as_json(match)) != ISMR_OK || ferror(stdout);

    progress_hide();
    if (match->row_count == 0)
        say("not found: %s", match->key.data);
    for (size_t i = 0; i < match->row_count; i++) {
        if (tally->rows++ > 0 && match->column_count > 1)
            putchar('\n');
        print_row(match, match->values + i * match->column_count);
    }
    return ferror(stdout);
}

static ismr_result run_lookup(ismr *client, const struct invocation *line)
{
    const char *path = flag_text(line, "--keys");
    if (!path && line->count == 1)
        return misuse(line, "give a KEY, or --keys FILE");
    struct key_list list = {0};
    struct tally tally = {.json = line->json};
    ismr_result result = key_list_read(&list, line->operands + 1, line->count - 1, path);
    if (result == ISMR_OK)
        result = ismr_lookup(client, line->operands[0], list.keys, list.count, print_match, &tally);
    key_list_free(&list);
    if (path && tally.missed_csv)
        say("a key that was not found is in quotes, or ends in a comma or a semicolon. --keys "
            "takes each line as it is, so if the file is CSV, take those out");
    if (result != ISMR_OK || tally.misses == 0)
        return result;
    return fail_quietly(ISMR_NOT_FOUND);
}

const struct command table_commands[] = {
    {
        .name = "publish",
        .usage = "TABLE FILE [--server URL]... [--key COLUMN | --lines]",
        .least = 2,
        .most = 2,
        .summary = "Publish CSV, TSV, JSON Lines or a list of lines",
        .details = "A table is signed, and its daemons can read it. Publishing again swaps in a "
                   "new version. With neither --key nor --lines, that keeps every setting of the "
                   "last one; with either, only --server, --collude and --min-rows. A FILE of - "
                   "means standard input.",
        .example = "ismr publish vendors oui.csv --key Assignment --server \"$A\" --server \"$B\"\n"
                   "ismr publish vendors oui.csv --min-rows 30000\n"
                   "ismr publish blocked hosts --server \"$A\" --no-header --key 2 \\\n"
                   "    --delimiter blanks --comment '#'",
        .flags = FLAGS(
            SERVER_FLAG,
            FLAG("--key", "COLUMN", "the column to look up, by name; without a header, by number"),
            FLAG("--lines", NULL, "take each line as a key"),
            FLAG("--pir", "shamir|lwe|ldc|rlwe|dpf",
                 "the retrieval scheme (default: shamir, or lwe on one daemon)"),
            FLAG("--batch", "K", "with rlwe: make each lookup fetch K keys in about three scans"),
            COLLUDE_FLAG,
            FLAG("--symmetric", NULL, "let readers learn only the rows that they ask for"),
            FLAG("--ignore-case", NULL, "match keys whatever their case"), INPUT_FLAGS,
            FLAG("--min-rows", "N", "refuse fewer rows, in later versions too; 0 ends that"),
            QUORUM_FLAG),
        .run = run_publish,
    },
    {
        .name = "update",
        .usage = "TABLE [FILE] [--delete KEY]...",
        .least = 1,
        .most = 2,
        .summary = "Add, replace and delete rows of a table",
        .details = "FILE's rows replace all rows of their keys. It is read as the table's input "
                   "was, unless flags say otherwise, and - means standard input. Changes go into a "
                   "journal, which is folded into the table when it fills. Lookups see them at "
                   "once, but until that fold a reader can still get at the old rows.",
        .example = "ismr update vendors new.csv\n"
                   "ismr update vendors --delete 080030 --fold",
        .flags = FLAGS(FLAG("--delete", "KEY", "remove all rows of this key", .repeats = true),
                       FLAG("--delete-from", "FILE", "more keys to delete, one to a line"),
                       FLAG("--fold", NULL, "fold the journal now, so that the old rows are gone"),
                       INPUT_FLAGS, QUORUM_FLAG),
        .run = run_update,
    },
    {
        .name = "share",
        .usage = "TABLE",
        .least = 1,
        .most = 1,
        .summary = "Print the descriptor that a table's readers need",
        .details = "It holds none of the owner's secrets, and works for later versions too.",
        .example = "ismr share vendors > vendors.ismr",
        .run = run_share,
    },
    {
        .name = "lookup",
        .usage = "TABLE|DESCRIPTOR_FILE KEY...",
        .least = 1,
        .most = ANY_NUMBER,
        .summary = "Look keys up without telling the daemons which",
        .details = "Prints every matching row, and exits with 1 if any key has none. Other users "
                   "of this machine can see a command line, so give secret keys with --keys.",
        .example = "ismr lookup vendors.ismr 080030\n"
                   "ismr lookup vendors --keys wanted.txt --json",
        .flags = FLAGS(FLAG("--keys", "FILE", "more keys, one to a line; - is standard input")),
        .run = run_lookup,
    },
    {0},
};
