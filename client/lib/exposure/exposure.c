#include <inttypes.h>
#include <time.h>

#include "client/lib/exposure/dates.h"
#include "client/lib/exposure/entries.h"
#include "client/lib/exposure/escrows.h"
#include "client/lib/exposure/firewalls.h"
#include "client/lib/handle.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/store/store.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define MAX_EPOCHS 10000000 /* a report has an item for each */

struct inquiry {
    struct record record;        /* without a store, empty */
    Ismr__DrillJournal *journal; /* without a store, NULL */
    uint64_t epochs;
    struct buffer marks, insulated;
    ismr_recovery_leak recovery; /* zeros unless a recovery key leaked */
    struct memory memory;
    struct store store;
    struct listing listing;
    struct buffer entries, pointers;
};

static void inquiry_free(struct inquiry *inquiry)
{
    record_free(&inquiry->record);
    message_free(inquiry->journal);
    buffer_free(&inquiry->marks);
    buffer_free(&inquiry->insulated);
    store_close(&inquiry->store);
    memory_close(&inquiry->memory);
    listing_free(&inquiry->listing);
    buffer_free(&inquiry->entries);
    buffer_free(&inquiry->pointers);
}

/* Finds how many epochs the report covers. It takes no lock and asks no daemon, so that it works in
 * the middle of an incident. */
static status count_epochs(struct inquiry *inquiry, struct home *home, const char *name,
                           uint64_t given, struct error *error)
{
    if (!name == !given)
        return FAIL(error, ERR_INVALID, "give either a store or a number of epochs, from 1");
    inquiry->epochs = given;
    if (name) {
        TRY(keyring_load(home, name, &inquiry->record, error));
        if (!record_is_encrypted(&inquiry->record))
            return FAIL(error, ERR_INVALID, "'%s' is a table, and has no epochs or keys to expose",
                        name);
        TRY(journal_load(&inquiry->journal, home, &inquiry->record, error));
        inquiry->epochs = latest_epoch(&inquiry->record);
    }
    if (inquiry->epochs > MAX_EPOCHS)
        return FAIL(error, ERR_INVALID, "a report covers at most %d epochs", MAX_EPOCHS);
    return buffer_resize(&inquiry->marks, inquiry->epochs + 1, error);
}

static status resolve_date(const struct inquiry *inquiry, const char *text, ismr_range *epochs,
                           struct error *error)
{
    struct period period;
    if (!period_parse(&period, text))
        return FAIL(error, ERR_INVALID,
                    "'%s' is no epoch, and no date such as 2026-03-14 or 2026-03-14T09:30", text);
    if (!inquiry->journal)
        return FAIL(error, ERR_INVALID, "only a store has dates; name one, or give an epoch for %s",
                    text);
    if (period.from > time(NULL))
        return FAIL(error, ERR_INVALID, "%s is in the future", text);
    if (!period_epochs(period, &inquiry->record, epochs))
        return FAIL(error, ERR_INVALID, "'%s' did not exist yet on %s", inquiry->record.name, text);
    return OK;
}

static status resolve(const struct inquiry *inquiry, const char *text, ismr_range *epochs,
                      struct error *error)
{
    if (text[0] && text[strspn(text, "0123456789")] == '\0')
        /* An overflow gives the largest value, which is refused below. */
        epochs->first = epochs->last = strtoull(text, NULL, 10);
    else
        TRY(resolve_date(inquiry, text, epochs, error));
    if (epochs->first == 0 || epochs->last > inquiry->epochs)
        return FAIL(error, ERR_INVALID, "epoch %s is out of range: the epochs are 1 to %" PRIu64,
                    text, inquiry->epochs);
    return OK;
}

static status mark_leaks(struct inquiry *inquiry, const char *const *list, uint8_t mark,
                         struct error *error)
{
    for (; list && *list; list++) {
        ismr_range epochs;
        TRY(resolve(inquiry, *list, &epochs, error));
        if (mark == ISMR_TOKEN_LEAKED)
            epochs.first = max64(epochs.first, 2);
        if (epochs.first > epochs.last)
            return FAIL(error, ERR_INVALID,
                        "epoch 1 has no token: a token is named for the epoch that it leads to, so "
                        "tokens start at 2");
        for (uint64_t epoch = epochs.first; epoch <= epochs.last; epoch++)
            inquiry->marks.data[epoch] |= mark;
    }
    return OK;
}

/* A date may stand for several epochs. Each end takes the one that exposes most. */
static status mark_recovery(struct inquiry *inquiry, const struct options *options,
                            struct error *error)
{
    const char *const *leaks = option_list(options, OPTION_RECOVERY_KEY);
    const char *set = option_text(options, OPTION_RECOVERY_SET);
    const char *replaced = option_text(options, OPTION_RECOVERY_REPLACED);
    if (!leaks && (set || replaced))
        return FAIL(error, ERR_INVALID, "say when the recovery key leaked, with --recovery-key");
    if (!leaks)
        return OK;
    if (inquiry->journal && !inquiry->record.recovery.set)
        return FAIL(error, ERR_INVALID,
                    "'%s' has never had a recovery key, so none opens it; leave out --recovery-key",
                    inquiry->record.name);

    ismr_range from = {1, 1}, until = {inquiry->epochs, inquiry->epochs};
    if (set)
        TRY(resolve(inquiry, set, &from, error));
    if (replaced)
        TRY(resolve(inquiry, replaced, &until, error));
    if (from.first > until.last)
        return FAIL(error, ERR_INVALID,
                    "the recovery key cannot have been replaced (%s) before it was set (%s)",
                    replaced, set);
    uint64_t leaked = UINT64_MAX;
    for (; *leaks; leaks++) {
        ismr_range epochs;
        TRY(resolve(inquiry, *leaks, &epochs, error));
        leaked = min64(leaked, epochs.first);
    }

    ismr_recovery_leak *recovery = &inquiry->recovery;
    *recovery = (ismr_recovery_leak){.covered = {from.first, until.last}, .still_set = !replaced};
    if (leaked <= until.last)
        recovery->live = (ismr_range){max64(leaked, from.first), until.last};
    escrows_open(inquiry->marks.data, recovery);
    return OK;
}

static status mark_events(struct inquiry *inquiry, Ismr__DrillEvent__Leaked leaked, uint8_t mark,
                          struct error *error)
{
    for (size_t i = 0; inquiry->journal && i < inquiry->journal->n_events; i++) {
        const Ismr__DrillEvent *event = inquiry->journal->events[i];
        if (event->epoch > inquiry->epochs)
            return FAIL(error, ERR_UNAVAILABLE,
                        "a drill has recorded epoch %" PRIu64 ", which the keyring has not "
                        "reached; try again, or run `ismr drill reset %s --forget`",
                        event->epoch, inquiry->record.name);
        if (event->leaked == leaked)
            inquiry->marks.data[event->epoch] |= mark;
    }
    return OK;
}

/* These were left with a daemon that a rotation went on without. */
static void mark_stray_tokens(struct inquiry *inquiry)
{
    for (uint64_t epoch = 2; epoch <= inquiry->epochs; epoch++)
        if (record_has_leaked_token(&inquiry->record, epoch))
            inquiry->marks.data[epoch] |= ISMR_TOKEN_LEAKED;
}

static uint64_t last_with(const struct inquiry *inquiry, uint8_t marks)
{
    uint64_t epoch = inquiry->epochs;
    while (epoch > 0 && (inquiry->marks.data[epoch] & marks) != marks)
        epoch--;
    return epoch;
}

static status list_entries(struct inquiry *inquiry, struct home *home, const struct breach *breach,
                           struct error *error)
{
    struct memory *memory = &inquiry->memory;
    struct store *store = &inquiry->store;
    store->memory = memory;
    TRY(memory_open(memory, home, inquiry->record.name, HOLD_GLANCE, error));
    TRY(store_refuse_table(&memory->record, error));
    /* This waits for no daemon, since a directory that is cached needs none. */
    TRY(catch_up_survey(memory, 0, error));
    TRY(store_load_directory(store, error));
    TRY(inquiry->record.store.array_slots > 0
            ? entries_of_array(&store->directory, breach, &inquiry->entries, error)
            : entries_of_files(&store->directory, breach, &inquiry->listing, &inquiry->entries,
                               error));
    memory_close(memory);
    for (size_t at = 0; at < inquiry->entries.size; at += sizeof(ismr_exposed)) {
        const void *entry = inquiry->entries.data + at;
        TRY(buffer_append(&inquiry->pointers, &entry, sizeof entry, error));
    }
    return OK;
}

static status report_exposure(ismr *client, const char *name, const ismr_leaks *leaks,
                              ismr_exposure_fn *callback, void *context, struct error *error)
{
    SCOPED(inquiry_free) struct inquiry inquiry = {0};
    TRY(count_epochs(&inquiry, &client->home, name, leaks->epochs, error));
    TRY(mark_leaks(&inquiry, leaks->keys, ISMR_KEY_LEAKED, error));
    TRY(mark_leaks(&inquiry, leaks->tokens, ISMR_TOKEN_LEAKED, error));
    TRY(mark_leaks(&inquiry, leaks->data, ISMR_DATA_LEAKED, error));
    /* Mark this before the drills' leaks. No drill leaks an escrow, so the recovery key must not
     * open anything on their account. */
    TRY(mark_recovery(&inquiry, &client->options, error));
    TRY(mark_events(&inquiry, ISMR__DRILL_EVENT__LEAKED__KEY, ISMR_KEY_LEAKED, error));
    TRY(mark_events(&inquiry, ISMR__DRILL_EVENT__LEAKED__TOKEN, ISMR_TOKEN_LEAKED, error));
    mark_stray_tokens(&inquiry);
    TRY(firewalls_find(inquiry.marks.data, inquiry.epochs, &inquiry.insulated, error));

    /* A drill leaks some slots and no whole image, so its data is marked only after this. */
    struct breach breach = {.marks = inquiry.marks.data,
                            .last_exposed = last_with(&inquiry, ISMR_EXPOSED),
                            .last_image = last_with(&inquiry, ISMR_EXPOSED | ISMR_DATA_LEAKED),
                            .journal = inquiry.journal};
    TRY(mark_events(&inquiry, ISMR__DRILL_EVENT__LEAKED__DATA, ISMR_DATA_LEAKED, error));

    struct error unlisted;
    bool listed = !inquiry.journal || breach.last_exposed == 0 ||
                  list_entries(&inquiry, &client->home, &breach, &unlisted) == OK;
    callback(context, &(ismr_exposure_report){
                          .epochs = inquiry.epochs,
                          .marks = inquiry.marks.data,
                          .insulated = (const ismr_range *)inquiry.insulated.data,
                          .insulated_count = inquiry.insulated.size / sizeof(ismr_range),
                          .entries = (const ismr_exposed *const *)inquiry.pointers.data,
                          .entry_count = listed ? inquiry.pointers.size / sizeof(void *) : 0,
                          .unlisted = listed ? NULL : unlisted.message,
                          .drill_events = inquiry.journal ? inquiry.journal->n_events : 0,
                          .recovery = inquiry.recovery.covered.first ? &inquiry.recovery : NULL});
    return OK;
}

ismr_result ismr_exposure(ismr *client, const char *store, const ismr_leaks *leaks,
                          ismr_exposure_fn *callback, void *context)
{
    return handle_finish(client,
                         report_exposure(client, store, leaks, callback, context, &client->error));
}
