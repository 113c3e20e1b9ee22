#include "client/lib/recovery/escrow_search.h"

#include <uv.h>

#include "client/lib/home/escrow.h"
#include "client/lib/replication/ownership.h"
#include "client/lib/replication/survey.h"
#include "common/base/clock.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define POLL_MS 50

bool same_servers(const struct record *a, const struct record *b)
{
    for (unsigned i = 0; i < a->server_count; i++)
        if (record_find_server(b, &a->servers[i]) < 0)
            return false;
    return a->server_count == b->server_count;
}

status search_open(struct search **search, struct home *home, const uint8_t id[ID_BYTES],
                   const struct recovery_key *key, const struct recovery_key *old,
                   struct error *error)
{
    *search = calloc(1, sizeof **search);
    if (!*search)
        return FAIL_MEMORY(error);
    (*search)->key = key;
    (*search)->old = old;
    (*search)->everyone = memory_in(home);
    memcpy((*search)->everyone.record.id, id, ID_BYTES);
    return record_reserve_servers(&(*search)->everyone.record, error);
}

void search_close(struct search **search)
{
    if (!*search)
        return;
    for (unsigned i = 0; i < MAX_SERVERS; i++)
        record_free(&(*search)->leads[i].escrow);
    memory_close(&(*search)->everyone);
    free(*search);
    *search = NULL;
}

void search_add(struct search *search, const struct record *record)
{
    struct record *known = &search->everyone.record;
    for (unsigned i = 0; i < record->server_count && known->server_count < MAX_SERVERS; i++)
        if (record_find_server(known, &record->servers[i]) < 0)
            known->servers[known->server_count++] = record->servers[i];
}

static status open_with(struct record *record, const Ismr__State *state,
                        const struct recovery_key *key, struct error *error)
{
    record_free(record);
    return escrow_open(record, state->escrow.data, state->escrow.len, key->public_half.box_key,
                       key->box_secret, error);
}

static status open_escrow(const struct search *search, const Ismr__State *state,
                          struct record *record, struct error *error)
{
    status result = open_with(record, state, search->key, error);
    if (result == ERR_CORRUPT && search->old->public_half.set)
        result = open_with(record, state, search->old, error);
    TRY(result);

    const Ismr__Revision *at = state->revision;
    if (memcmp(record->id, search->everyone.record.id, ID_BYTES) != 0 ||
        record->epoch != at->epoch || record->now.version != at->version ||
        !same_bytes(at->head, record->now.head, ID_BYTES) || record->next.version > 0 ||
        record_is_rotating(record))
        return FAIL(error, ERR_CORRUPT, "the sealed keys are not those of the copy that it holds");
    /* A thief of the keyring could have sealed any values for these two, so they are not
     * believed. */
    record->recovery = search->key->public_half;
    record->has_owner = false;
    return OK;
}

/* Fills one daemon's lead from its report, and says whether its rotation has advanced. */
static bool examine(struct search *search, unsigned index)
{
    const struct replica *replica = &search->everyone.survey.replica[index];
    const Ismr__Status *report = replica->report;
    const char *url = search->everyone.record.servers[index].text;
    struct lead *lead = &search->leads[index];
    lead->sound = lead->rotating = false;
    lead->trouble = replica->trouble;
    if (!report || report->state->revision->version == 0) {
        if (lead->trouble.status == OK)
            error_set(&lead->trouble, ERR_NOT_FOUND, 0, "%s has no finished copy", url);
        return false;
    }
    lead->sound = open_escrow(search, report->state, &lead->escrow, &lead->trouble) == OK;
    if (lead->sound)
        search_add(search, &lead->escrow);
    else
        error_set(&lead->trouble, lead->trouble.status, 0, "%s: %s", url, lead->trouble.message);

    const Ismr__Update *update = report->update;
    lead->rotating = report->need_update && update && update->progress && !update->error[0];
    /* Progress is capped at the number of slots that the owner sealed. Otherwise a daemon could
     * keep us waiting for ever, by reporting ever more. */
    uint64_t done =
        lead->rotating && lead->sound ? min64(update->progress->done, lead->escrow.now.slots) : 0;
    bool advanced = done > lead->done;
    lead->done = max64(lead->done, done);
    return advanced;
}

static int compare_ages(const struct record *a, const struct record *b)
{
    if (a->epoch != b->epoch)
        return a->epoch > b->epoch ? 1 : -1;
    return (a->now.version > b->now.version) - (a->now.version < b->now.version);
}

/* A move keeps the revision, so escrows from before and after it are equally old. They differ in
 * this count: the daemons that `record` lists whose own escrows list other servers. It is higher
 * for the earlier escrow, since the daemons that stayed now name the newcomer. */
static unsigned count_dissent(const struct search *search, const struct record *record)
{
    unsigned dissent = 0;
    for (unsigned i = 0; i < search->everyone.replicas.count; i++)
        dissent += search->leads[i].sound &&
                   record_find_server(record, &search->everyone.record.servers[i]) >= 0 &&
                   !same_servers(record, &search->leads[i].escrow);
    return dissent;
}

static void choose_newest(struct search *search)
{
    search->newest = NULL;
    for (unsigned i = 0; i < search->everyone.replicas.count; i++) {
        struct record *record = &search->leads[i].escrow;
        if (!search->leads[i].sound)
            continue;
        int order = search->newest ? compare_ages(record, search->newest) : 1;
        if (order > 0 ||
            (order == 0 && count_dissent(search, record) < count_dissent(search, search->newest)))
            search->newest = record;
    }
}

static status connect_all(struct search *search, struct error *error)
{
    struct memory *everyone = &search->everyone;
    if (search->old->public_half.set) {
        TRY(memory_connect_as(everyone, &search->old->access, error));
        ignore(ownership_set(&everyone->replicas, everyone->replicas.all, NULL,
                             search->key->public_half.access_key, NULL, error));
    }
    return memory_connect_as(everyone, &search->key->access, error);
}

status search_run(struct search *search, bool wait, struct error *error)
{
    struct memory *everyone = &search->everyone;
    for (uint64_t advanced_ms = 0;;) {
        if (everyone->replicas.count < everyone->record.server_count)
            TRY(connect_all(search, error));
        uint64_t asked_ms = clock_ms();
        TRY(survey_take(&everyone->survey, error));
        bool rotating = false;
        for (unsigned i = 0; i < everyone->replicas.count; i++) {
            if (examine(search, i) || advanced_ms == 0)
                advanced_ms = clock_ms();
            rotating |= search->leads[i].rotating;
        }
        if (everyone->replicas.count < everyone->record.server_count)
            continue;
        if (!wait || !rotating || asked_ms > advanced_ms + everyone->observer->timeout_ms)
            break;
        TRY(observer_progress(everyone->observer, "waiting for a rotation", 0, 0, error));
        uv_sleep(POLL_MS);
    }
    choose_newest(search);
    return OK;
}
