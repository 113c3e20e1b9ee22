/* The paper's interface C0. Settings are checked, then the input is read whole, and only then is
 * anything sent; the daemons swap the new version in at the commit. */
#include <inttypes.h>

#include <sodium.h>

#include "client/lib/handle.h"
#include "client/lib/replication/open.h"
#include "client/lib/table/format/journal.h"
#include "client/lib/table/published.h"
#include "client/lib/table/publisher/draft.h"
#include "common/base/scope.h"

#define LARGE_HINT_BYTES (2 * MIB)

/* A new version may name the daemons in any order and at new addresses, but it may name no others:
 * the earlier version would have to leave some daemons and the new one reach others in one atomic
 * change. */
static status choose_servers(struct record *record, const char *const *urls, struct error *error)
{
    if (record->server_count > 0 && (!urls || !urls[0]))
        return OK;
    if (record->now.version == 0)
        return record_set_servers(record, urls, error);

    SCOPED(record_free) struct record named = {0};
    TRY(record_set_servers(&named, urls, error));
    for (unsigned i = 0; i < record->server_count; i++) {
        int at = record_find_server(&named, &record->servers[i]);
        if (at < 0 || named.server_count != record->server_count)
            return FAIL(error, ERR_INVALID,
                        "'%s' is published on other daemons, which its readers' descriptors name. "
                        "Leave out --server to keep them, move one with `ismr repair %s --replace "
                        "OLD_URL NEW_URL`, or start anew after `ismr destroy %s`",
                        record->name, record->name, record->name);
        record->servers[i] = named.servers[at];
    }
    return OK;
}

static status choose_keys(struct record *record, bool symmetric, struct error *error)
{
    if (record->now.version == 0) {
        record->is_table = true;
        randombytes_buf(record->table.signing_seed, sizeof record->table.signing_seed);
    } else if (record->table.symmetric && !symmetric) {
        return FAIL(error, ERR_INVALID,
                    "'%s' is symmetric, and this version would open all of it to every reader. Add "
                    "--symmetric, or start anew after `ismr destroy %s`",
                    record->name, record->name);
    }
    if (symmetric && !record->table.symmetric)
        voprf_generate_key(record->table.voprf_key);
    record->table.symmetric = symmetric;
    return OK;
}

static status check_batch(const struct draft *draft, struct error *error)
{
    uint64_t batch = setting_number(&draft->settings, SETTING_BATCH);
    if (batch > 0 && !draft->scheme->buckets)
        return FAIL(error, ERR_INVALID,
                    "--batch is for --pir %s; under %s, keys that are looked up together share a "
                    "scan anyway. --batch 0 takes the setting away",
                    pir_scheme_hintless()->name, draft->scheme->name);
    if (batch > PIR_MAX_BATCH || batch % 2 != 0 || batch == 2)
        return FAIL(error, ERR_INVALID, "--batch must be an even number from 4 to %d, or 0",
                    PIR_MAX_BATCH);
    return OK;
}

/* Also puts the scheme and the threshold into the settings, where they were left to the default. */
static status choose_scheme(struct draft *draft, const struct record *record, struct error *error)
{
    struct settings *settings = &draft->settings;
    const char *pir = settings->values[SETTING_PIR];
    TRY(record_choose_collude(record, (unsigned)setting_number(settings, SETTING_COLLUDE),
                              &draft->collude, error));
    const struct pir_scheme *scheme = draft->scheme =
        pir ? pir_scheme_by_name(pir) : pir_scheme_default(record->server_count);
    char names[PIR_NAMES_BYTES];
    if (!scheme)
        return FAIL(error, ERR_INVALID, "there is no PIR scheme '%s'; use %s", pir,
                    pir_scheme_names(names, false));
    if (!pir_can_hide(scheme, record->server_count))
        return FAIL(error, ERR_INVALID,
                    "%s hides nothing from a single daemon; add a --server, or use --pir %s",
                    scheme->name, pir_scheme_default(1)->name);
    TRY(check_batch(draft, error));
    /* Try a table of one byte, so that unsuitable daemons are refused before the input is read. */
    struct pir_shape shape = {.servers = record->server_count, .collude = draft->collude};
    TRY(pir_prepare(scheme, &shape, 1, error));
    TRY(setting_set(settings, SETTING_PIR, scheme->name, error));
    return setting_set_number(settings, SETTING_COLLUDE, draft->collude, error);
}

/* Settles all that does not depend on the input, and says what differs from the last version. */
static status choose(struct draft *draft, struct record *record, const ismr_table_options *options,
                     ismr *client, struct error *error)
{
    SCOPED(settings_free) struct settings last = {0};
    struct settings *next = &draft->settings;
    TRY(settings_load(&last, record, error));
    TRY(settings_choose(next, options, &client->options, &last, error));
    TRY(choose_servers(record, options->servers, error));
    TRY(choose_scheme(draft, record, error));
    TRY(choose_keys(record, next->values[SETTING_SYMMETRIC] != NULL, error));
    record->table.has_newer_settings |= settings_are_newer(next) || draft->scheme->recent;
    if (record->now.version > 0)
        settings_announce(next, &last, &client->observer);
    return OK;
}

/* Keeps a download that failed from replacing a list that is in service, or at least warns. */
static status check_rows(const struct draft *draft, const struct record *record,
                         const ismr_published *report, struct error *error)
{
    uint64_t least = setting_number(&draft->settings, SETTING_MIN_ROWS);
    bool replaces = record->now.version > 0;
    if (report->rows < least)
        return FAIL(error, ERR_INVALID,
                    "the input has %" PRIu64 " row%s, and --min-rows asks for %" PRIu64 ", so %s. "
                    "If the input is whole, give a lower --min-rows",
                    report->rows, report->rows == 1 ? "" : "s", least,
                    replaces ? "the earlier version stays in service" : "nothing was published");
    if (report->rows == 0)
        observer_notice(draft->spill.observer,
                        "the input has no rows, so every lookup in '%s' will miss%s. --min-rows N "
                        "refuses such an input",
                        record->name, replaces ? ", whatever the earlier version held" : "");
    return OK;
}

/* Warns, before anything is uploaded, of costs that the publisher may not expect. */
static void announce(const struct draft *draft, const ismr_published *costs)
{
    struct observer *observer = draft->spill.observer;
    const struct pir_shape *shape = &draft->manifest.shape;
    const struct pir_scheme *scheme = draft->scheme;
    if (scheme->code) {
        char code[128];
        scheme->code->describe(shape, code, sizeof code);
        observer_notice(observer,
                        "%s will store %" PRIu64 " bytes on each daemon for %" PRIu64
                        " bytes of entries, and a lookup will move %" PRIu64
                        " bytes (%s; %u of the %u daemons must answer)",
                        scheme->name, costs->stored_bytes, draft->spill.bytes, costs->lookup_bytes,
                        code, scheme->quorum(shape), shape->servers);
    } else if (draft->manifest.fetched > MAX_QUERIES) {
        observer_notice(observer,
                        "every lookup will fetch %" PRIu64 " rows, as one key's entries fill that "
                        "many",
                        draft->manifest.fetched);
    }
    uint64_t first_bytes = min64(pir_hint_bytes(scheme, shape), costs->stored_bytes);
    if (first_bytes >= LARGE_HINT_BYTES)
        observer_notice(
            observer,
            "each reader will download %.1f MiB before the first lookup. --pir %s needs no such "
            "hint, but daemons and readers must then have ismr 0.2 or later",
            (double)first_bytes / MIB, pir_scheme_hintless()->name);
}

/* -1 if that is not known. An update does not learn how many rows it replaces until it is folded.
 */
static int64_t rows_in_service(const struct record *record)
{
    SCOPED(manifest_free) struct manifest manifest = {0};
    struct error ignored;
    bool known = record->now.settings.size > 0 &&
                 table_open_manifest(&manifest, record, &ignored) == OK &&
                 journal_keys(manifest.fields->journal) == 0;
    return known ? (int64_t)record->now.rows : -1;
}

static void draft_end(struct draft **draft)
{
    if (!*draft)
        return;
    draft_free(*draft);
    sodium_memzero(*draft, sizeof **draft);
    free(*draft);
}

static status publish(ismr *client, const char *table, const char *path,
                      const ismr_table_options *options, ismr_published *report,
                      struct error *error)
{
    SCOPED(memory_close) struct memory memory = {0};
    struct record *record = &memory.record;
    TRY(memory_open(&memory, &client->home, table, HOLD_CREATE, error));
    if (record->server_count > 0 && !record->is_table)
        return FAIL(error, ERR_INVALID, "'%s' is a store; choose another name for the table",
                    table);

    SCOPED(draft_end) struct draft *draft = scoped_calloc(1, sizeof *draft);
    if (!draft)
        return FAIL_MEMORY(error);
    TRY(choose(draft, record, options, client, error));
    TRY(draft_open(draft, &memory, error));
    TRY(draft_make(draft, record, path, error));
    *report = draft_costs(draft);
    report->previous_rows = rows_in_service(record);
    TRY(check_rows(draft, record, report, error));
    TRY(table_check_quorum(&draft->manifest, memory.quorum, error));
    announce(draft, report);
    SCOPED(buffer_free) struct buffer settings = {0};
    TRY(settings_encode(&draft->settings, &settings, error));

    TRY(memory_connect(&memory, NULL, error));
    SCOPED(change_end) struct change *change = NULL;
    TRY(change_begin(&change, &memory, draft->manifest.fields->slot_bytes, false, error));
    TRY(change_require_scheme(change, draft->scheme, error));
    TRY(draft_upload(draft, change, error));
    struct snapshot next = {.slots = draft->manifest.slots,
                            .collude = draft->collude,
                            .label = draft->label,
                            .settings = settings,
                            .rows = report->rows};
    return change_commit(change, &next, error);
}

ismr_result ismr_publish(ismr *client, const char *table, const char *path,
                         const ismr_table_options *options, ismr_published_fn *callback,
                         void *context)
{
    static const ismr_table_options defaults;
    ismr_published report = {0};
    status result =
        table && path
            ? publish(client, table, path, options ? options : &defaults, &report, &client->error)
            : FAIL(&client->error, ERR_INVALID, "publishing needs a table's name and a path");
    if (result == OK && callback)
        callback(context, &report);
    return handle_finish(client, result);
}
