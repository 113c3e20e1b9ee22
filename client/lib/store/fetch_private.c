/* Private reads. Everything fetched is authenticated, padding included, and whether a slot is
 * wanted never decides what is asked next. */
#include "client/lib/store/fetch_private.h"

#include <sodium.h>

#include "client/lib/encryption/inspection.h"
#include "client/lib/home/cache.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/survey.h"
#include "client/lib/retrieval/pir_client.h"
#include "client/lib/store/fetch.h"
#include "client/lib/store/plan.h"
#include "common/base/scope.h"

struct reading {
    struct store *store;
    struct spans wanted;
    slot_sink *sink;
    void *context;

    struct plan plan;
    bool latest;
    struct spans occupied; /* the slots that are not zeros */
    /* The slots that make up the matrix. Each span's stamp is one more than the slots before it. */
    struct spans matrix;
    /* Of uint64_t: the rows to fetch, as they would be numbered in the whole store, and as they are
     * in the matrix. */
    struct buffer rows, matrix_rows;
    size_t real_units; /* the rest are padding */
    struct pir_fetch fetch;

    struct expectation expectation; /* of the whole store */
    struct inspection *inspection;
    /* Consecutive units of one group, which wait to be inspected together. */
    struct buffer held;
    uint64_t held_first;
    struct error broken; /* a failure of ours while judging a candidate */
    bool spoilt;         /* a row that was delivered failed authentication */
};

static void reading_free(struct reading *reading)
{
    spans_free(&reading->wanted);
    spans_free(&reading->occupied);
    spans_free(&reading->matrix);
    buffer_free(&reading->rows);
    buffer_free(&reading->matrix_rows);
    buffer_free(&reading->held);
    inspection_close(&reading->inspection);
    expectation_free(&reading->expectation);
}

static status pass_if_wanted(void *context, uint64_t slot, const uint8_t *data, size_t length,
                             struct error *error)
{
    struct reading *reading = context;
    const struct span *span = spans_from(&reading->wanted, slot);
    return span && span->first <= slot ? reading->sink(reading->context, slot, data, length, error)
                                       : OK;
}

static status download_everything(struct reading *reading, struct error *error)
{
    struct store *store = reading->store;
    return fetch_expected(store->memory, &store->trust, &reading->expectation, &reading->occupied,
                          "fetching", pass_if_wanted, reading, error);
}

static uint64_t *rows_of(const struct reading *reading)
{
    return (uint64_t *)reading->rows.data;
}

/* Where slots are discarded, the matrix is the runs that are not all zeros. */
static status list_matrix(struct reading *reading, struct error *error)
{
    const struct snapshot *now = &reading->store->memory->record.now;
    uint64_t step = now->discards ? run_slots(now->slot_bytes) : 1, before = 0, next = 0;
    TRY(store_list_occupied(reading->store, &reading->occupied, error));
    for (size_t i = 0; i < spans_size(&reading->occupied); i++) {
        struct span span = spans_data(&reading->occupied)[i];
        uint64_t first = max64(next, span.first - span.first % step);
        next = divide_up(span.first + span.count, step) * step;
        TRY(spans_add(&reading->matrix, (struct span){first, next - first, before + 1}, error));
        before += next - first;
    }
    return OK;
}

static status add_unit(struct reading *reading, uint64_t unit, struct error *error)
{
    const struct plan *plan = &reading->plan;
    const struct span *span = spans_from(&reading->matrix, unit * plan->unit_slots);
    uint64_t skipped_units = (span->first - (span->stamp - 1)) / plan->unit_slots;
    for (uint64_t part = 0; part < plan->unit_rows; part++) {
        uint64_t row = unit * plan->unit_rows + part,
                 in_matrix = row - skipped_units * plan->unit_rows;
        TRY(buffer_append(&reading->rows, &row, sizeof row, error));
        TRY(buffer_append(&reading->matrix_rows, &in_matrix, sizeof in_matrix, error));
    }
    return OK;
}

/* Lists the rows of the wanted units, and pads them to the plan's number by repeating the last. */
static status list_rows(struct reading *reading, struct error *error)
{
    const struct plan *plan = &reading->plan;
    uint64_t next = 0;
    reading->rows.size = reading->matrix_rows.size = reading->real_units = 0;
    for (size_t i = 0; i < spans_size(&reading->wanted); i++) {
        struct span span = spans_data(&reading->wanted)[i];
        for (next = max64(next, span.first / plan->unit_slots);
             next * plan->unit_slots < span.first + span.count; next++, reading->real_units++)
            TRY(add_unit(reading, next, error));
    }
    uint64_t padding =
        next > 0 ? next - 1 : spans_data(&reading->occupied)->first / plan->unit_slots;
    for (uint64_t units = reading->real_units; units < plan->units; units++)
        TRY(add_unit(reading, padding, error));
    return OK;
}

/* The first slot of the unit that the row at `position` belongs to. */
static uint64_t unit_first(const struct reading *reading, size_t position)
{
    return rows_of(reading)[position] / reading->plan.unit_rows * reading->plan.unit_slots;
}

/* The last unit may reach past the end of the store. */
static uint64_t unit_end(const struct reading *reading, size_t position)
{
    return min64(unit_first(reading, position) + reading->plan.unit_slots,
                 reading->store->memory->record.now.slots);
}

static status inspect(struct reading *reading, uint32_t daemons, uint64_t first, uint64_t end,
                      const uint8_t *slots, enum verdict *verdict, struct error *error)
{
    struct served served = {
        .daemons = daemons, .latest = reading->latest, .slots = slots, .count = end - first};
    TRY(inspection_begin(reading->inspection, first, served.count, error));
    TRY(inspection_add(reading->inspection, served, error));
    *verdict = inspection_judge(reading->inspection);
    return OK;
}

/* Judges one of the rows that the daemons' answers allow. Such a row is a whole unit. */
static enum verdict judge_candidate(struct reading *reading, size_t position, const uint8_t *row)
{
    uint64_t first = unit_first(reading, position), end = unit_end(reading, position);
    enum verdict verdict;
    if (inspect(reading, 0, first, end, row, &verdict, &reading->broken) != OK)
        return VERDICT_BAD;
    /* The last row is padded with zeros. If they went unchecked, a liar could alter just those
     * bytes of its answer, and so fail every row but that one. */
    size_t used = (end - first) * reading->store->memory->record.now.slot_bytes;
    return sodium_is_zero(row + used, reading->plan.shape.row_bytes - used) ? verdict : VERDICT_BAD;
}

static bool is_sound(void *reading, size_t position, const uint8_t *row)
{
    return judge_candidate(reading, position, row) == VERDICT_GOOD;
}

static bool is_authentic(void *reading, size_t position, const uint8_t *row)
{
    return judge_candidate(reading, position, row) != VERDICT_BAD;
}

/* Whether the row after this one may hold more of the same extents. */
static bool continues(const struct reading *reading, size_t position)
{
    uint64_t end = unit_end(reading, position);
    if ((position + 1) % reading->plan.unit_rows != 0)
        return true;
    return position + 1 < reading->fetch.count && unit_first(reading, position + 1) == end &&
           end % group_slots(reading->expectation.capacity) != 0;
}

static status take_row(void *context, size_t position, const uint8_t *row, struct error *error)
{
    struct reading *reading = context;
    if (reading->held.size == 0)
        reading->held_first = unit_first(reading, position);
    TRY(buffer_append(&reading->held, row, reading->plan.shape.row_bytes, error));
    if (continues(reading, position))
        return OK;

    uint64_t first = reading->held_first, end = unit_end(reading, position);
    enum verdict verdict;
    reading->held.size = 0;
    TRY(inspect(reading, reading->fetch.answered, first, end, reading->held.data, &verdict, error));
    /* Go on past a bad unit, since stopping would tell the daemon where in the list it was. */
    reading->spoilt |= verdict == VERDICT_BAD;
    bool padding = position / reading->plan.unit_rows >= reading->real_units;
    for (size_t i = 0; i < end - first && !reading->spoilt && !padding; i++) {
        const struct slot *slot = inspection_best(reading->inspection, i);
        TRY(pass_if_wanted(reading, slot->index, slot->plain + SEAL_HEADER_BYTES, slot->length,
                           error));
    }
    return OK;
}

static uint32_t upgraded(const struct memory *memory)
{
    return peers_with(memory->replicas.peers, ISMR__FEATURE__FEATURE_RETRIEVAL);
}

/* The survey stopped early, and those that answered may be suspects, or too old for the scheme. So
 * this waits on until a quorum of other daemons has answered, or all have. */
static status await_quorum(struct reading *reading, struct error *error)
{
    struct memory *memory = reading->store->memory;
    const struct plan *plan = &reading->plan;
    unsigned quorum = plan->scheme->quorum(&plan->shape);
    for (unsigned enough = quorum; enough <= memory->replicas.count; enough++) {
        uint32_t fit =
            survey_select(&memory->survey, STANDING_OK) & ~memory->record.distrust.suspects;
        if (peer_total(plan->scheme->recent ? fit & upgraded(memory) : fit) >= quorum)
            break;
        TRY(catch_up_wait(memory, enough, error));
    }
    return OK;
}

static status choose_plan(struct reading *reading, const char *privacy, uint64_t count,
                          bool scattered, struct error *error)
{
    struct memory *memory = reading->store->memory;
    uint64_t slots = spans_total(&reading->matrix);
    TRY(plan_choose(&reading->plan, &memory->record, slots, privacy, count, scattered, false,
                    error));
    if (!reading->plan.scheme)
        return OK;
    TRY(await_quorum(reading, error));
    uint32_t serving = survey_select(&memory->survey, STANDING_OK) |
                       survey_select(&memory->survey, STANDING_BEHIND);
    if (!reading->plan.scheme->recent || !(serving & ~upgraded(memory)))
        return OK;
    return plan_choose(&reading->plan, &memory->record, slots, privacy, count, scattered, true,
                       error);
}

/* Chooses the daemons to ask. If a rotation is stuck, some hold the old ciphertexts and some the
 * new, and their answers cannot be combined. The larger of those two camps is then asked. */
static status choose_daemons(struct reading *reading, uint32_t *ask, struct error *error)
{
    struct memory *memory = reading->store->memory;
    uint32_t all = memory->replicas.all, suspects = memory->record.distrust.suspects;
    unsigned quorum = reading->plan.scheme->quorum(&reading->plan.shape);
    uint32_t ready = survey_select(&memory->survey, STANDING_OK);
    uint32_t behind = survey_select(&memory->survey, STANDING_BEHIND);
    reading->latest = peer_total(ready) >= peer_total(behind);
    uint32_t camp = reading->latest ? ready : behind;
    if (peer_total(camp) < quorum) {
        status result = survey_complain(&memory->survey, all & ~camp, error);
        return FAIL(error, result == OK ? ERR_UNAVAILABLE : result,
                    "a private read needs %u daemons: %s", quorum, error->message);
    }

    *ask = trust_choose(&reading->store->trust, memory, camp, quorum);
    if (peer_total(*ask) < quorum)
        return trust_refuse_barred(&reading->store->trust, &memory->record, camp, error);
    if (reading->plan.scheme->recent && peer_total(*ask & upgraded(memory)) >= quorum)
        *ask &= upgraded(memory);
    TRY(replicas_require_scheme(&memory->replicas, *ask, reading->plan.scheme, error));
    if (reading->plan.shape.servers == 1) {
        *ask &= -*ask;
        return OK;
    }
    /* Also ask the daemons that have not answered the survey yet, so that what each sees does not
     * depend on who answered first. */
    if (!record_is_rotating(&memory->record))
        *ask |= all & ~suspects;
    return trust_allow_combining(&reading->store->trust, &memory->record, error);
}

static status ready_inspection(struct reading *reading, struct error *error)
{
    SCOPED(spans_free) struct spans units = {0};
    for (size_t at = 0; at < reading->fetch.count; at += reading->plan.unit_rows) {
        uint64_t first = unit_first(reading, at);
        TRY(spans_add(&units, (struct span){first, unit_end(reading, at) - first, 1}, error));
    }
    spans_tidy(&units);
    size_t group = min64(group_slots(reading->expectation.capacity), spans_total(&units));
    return inspection_open(&reading->inspection, reading->store->memory, &reading->store->trust,
                           &reading->expectation, max64(reading->plan.unit_slots, group), error);
}

static status query(struct reading *reading, struct error *error)
{
    struct memory *memory = reading->store->memory;
    const struct record *record = &memory->record;
    struct pir_fetch *fetch = &reading->fetch;
    char hint_path[PATH_MAX];
    TRY(cache_path(memory->home, record->id, CACHED_HINT, hint_path, error));
    bool combined = reading->plan.shape.servers > 1;
    *fetch = (struct pir_fetch){.peers = memory->replicas.peers,
                                .scheme = reading->plan.scheme,
                                .shape = reading->plan.shape,
                                .hint_path = hint_path,
                                .live_runs = record->now.discards,
                                .rows = (uint64_t *)reading->matrix_rows.data,
                                .count = reading->rows.size / sizeof(uint64_t),
                                .accept = combined ? is_sound : NULL,
                                .second_best = combined ? is_authentic : NULL,
                                .deliver = take_row,
                                .context = reading};
    TRY(ready_inspection(reading, error));
    TRY(choose_daemons(reading, &fetch->ask, error));
    fetch->shunned = record->distrust.suspects & ~fetch->ask;
    Ismr__Revision at = replicas_revision(&memory->replicas, reading->latest);
    fetch->at = &at;

    status result = pir_fetch(fetch, error);
    if (reading->broken.status != OK) {
        *error = reading->broken;
        return error->status;
    }
    FOR_PEERS (liar, fetch->liars)
        trust_report(&reading->store->trust, memory, bit(liar), VERDICT_BAD);
    if (result == ERR_CORRUPT && !fetch->liars)
        trust_report(&reading->store->trust, memory, fetch->answered, VERDICT_BAD);
    if (result == ERR_CORRUPT || reading->spoilt)
        return FAIL(error, ERR_CORRUPT,
                    "what the daemons of '%s' answered failed authentication. `ismr verify %s` "
                    "looks for the one at fault; replace it first, then rotate",
                    record->name, record->name);
    return result;
}

status fetch_privately(struct store *store, const struct spans *slots, const char *privacy,
                       struct disclosure disclosure, slot_sink *sink, void *context,
                       struct error *error)
{
    SCOPED(reading_free)
    struct reading reading = {.store = store, .sink = sink, .context = context};
    uint64_t count = disclosure.scattered ? max64(1, disclosure.count) : 1;
    while (count < disclosure.count)
        count *= 2;
    TRY(list_matrix(&reading, error));
    TRY(spans_unite(&reading.wanted, slots, error));
    TRY(spans_intersect(&reading.wanted, &reading.occupied, error));
    TRY(store_expect_all(store, &reading.expectation, error));
    /* A file in many fragments passes for one of a larger class. */
    for (;; count *= 2) {
        TRY(choose_plan(&reading, privacy, count, disclosure.scattered, error));
        if (!reading.plan.scheme)
            return download_everything(&reading, error);
        TRY(list_rows(&reading, error));
        if (reading.real_units <= reading.plan.units)
            return query(&reading, error);
    }
}
