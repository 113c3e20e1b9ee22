/* Plain reads. The slots come in pieces, with several in flight.
 *
 * What is asked of a daemon never depends on which slots failed (see trust.h). At its first failure
 * a daemon is left for good, and the next one is asked for whole pieces. When only suspects remain,
 * each is asked for all the pieces that are left, whether or not the read can still succeed. */
#include "client/lib/store/fetch.h"

#include <inttypes.h>

#include <uv.h>

#include "client/lib/replication/survey.h"
#include "common/base/scope.h"

#define WINDOW 16
#define WINDOW_BYTES (12 * MIB)
#define SILENCE_MS 500 /* after which another daemon is tried, if there is one */

/* Consecutive slots, which take one Read. */
struct piece {
    uint64_t first;
    size_t count;
    uint32_t asked;
    struct call *calls; /* one for each daemon */
};

struct fetch {
    struct replicas *replicas;
    const struct expectation *expectation;
    struct inspection *inspection;
    size_t capacity;

    uint32_t sources;     /* one daemon that is no suspect, or else all the suspects */
    uint32_t failed;      /* daemons that have failed a request */
    uint32_t silent;      /* daemons that have kept us waiting */
    struct error failure; /* the latest failed request */
    struct error damage;  /* the first slot that could not be had */

    uint64_t next_slot;
    size_t started, finished; /* counts of pieces */
    struct piece pieces[WINDOW];
    struct call *calls;
};

static void fetch_end(struct fetch **fetch)
{
    if (!*fetch)
        return;
    for (size_t i = 0; (*fetch)->calls && i < (size_t)WINDOW * (*fetch)->replicas->count; i++)
        call_end(&(*fetch)->calls[i]);
    inspection_close(&(*fetch)->inspection);
    free((*fetch)->calls);
    free(*fetch);
}

static uint32_t usable(const struct fetch *fetch)
{
    return (survey_select(fetch->replicas, STANDING_OK) |
            survey_select(fetch->replicas, STANDING_BEHIND)) &
           ~fetch->failed;
}

static uint32_t suspects(const struct fetch *fetch)
{
    return fetch->replicas->record.distrust.suspects;
}

static status choose_sources(struct fetch *fetch, struct error *error)
{
    struct replicas *replicas = fetch->replicas;
    /* A suspect may have been the first to answer the survey. */
    for (unsigned enough = 1; !(usable(fetch) & ~suspects(fetch)) && enough <= replicas->count;
         enough++)
        TRY(survey_wait(replicas, enough, error));
    uint32_t allowed = trust_choose(replicas, usable(fetch), 1);
    if (allowed & suspects(fetch)) {
        fetch->sources = allowed;
        return OK;
    }
    if (allowed & ~fetch->silent)
        allowed &= ~fetch->silent;
    if (fetch->sources & allowed)
        allowed &= fetch->sources;
    fetch->sources = allowed & -allowed;
    return OK;
}

/* The failure of a read that has no daemon left to ask. */
static status give_up(const struct fetch *fetch, struct error *error)
{
    TRY(trust_refuse_barred(fetch->replicas, usable(fetch), error));
    if (!fetch->failed)
        return survey_complain(fetch->replicas, first_bits(fetch->replicas->count), error);
    *error = fetch->damage.status != OK ? fetch->damage : fetch->failure;
    return error->status;
}

/* Starts a piece, unless no slot is left. It ends at a gap or with a group, and so never in the
 * middle of an extent that is wanted. */
static bool add_piece(struct fetch *fetch)
{
    const struct spans *slots = &fetch->expectation->slots;
    const struct span *span = spans_from(slots, fetch->next_slot);
    if (!span)
        return false;
    uint64_t first = max64(fetch->next_slot, span->first), end = first;
    for (; span && span->first <= end && end - first <= fetch->capacity;
         span = spans_from(slots, end))
        end = span->first + span->count;
    if (end - first > fetch->capacity) {
        end = first + fetch->capacity;
        end -= end % group_slots(fetch->expectation->capacity);
    }
    size_t place = fetch->started++ % WINDOW;
    fetch->pieces[place] =
        (struct piece){first, end - first, 0, fetch->calls + place * fetch->replicas->count};
    fetch->next_slot = end;
    return true;
}

/* Asks the sources for the pieces in flight, unless they have been asked already. */
static void request(struct fetch *fetch)
{
    struct replicas *replicas = fetch->replicas;
    for (size_t n = fetch->finished; n < fetch->started; n++) {
        struct piece *piece = &fetch->pieces[n % WINDOW];
        FOR_PEERS (daemon, fetch->sources & ~piece->asked)
            replicas_read_start(replicas, daemon, replicas->replica[daemon].standing == STANDING_OK,
                                piece->first, piece->count, &piece->calls[daemon]);
        piece->asked |= fetch->sources;
    }
}

/* Waits for a call, but returns after each silence so that another daemon can be tried. */
static status await(struct fetch *fetch, const struct call *call, struct error *error)
{
    struct replicas *replicas = fetch->replicas;
    for (uint64_t heard = uv_hrtime(); !call->done;) {
        uint64_t received = replicas->observer->received;
        TRY(peers_wait(replicas->peers, SILENCE_MS, error));
        TRY(survey_wait(replicas, 0, error));
        if (call->done || replicas->observer->received != received) {
            heard = uv_hrtime();
        } else if ((uv_hrtime() - heard) / 1000000 >= SILENCE_MS) {
            fetch->silent |= bit(call->peer);
            break;
        }
    }
    return OK;
}

static void note_damage(struct fetch *fetch, const struct piece *piece, uint32_t copies)
{
    const char *name = fetch->replicas->record.name;
    size_t index = 0;
    while (inspection_best(fetch->inspection, index))
        index++;
    error_set(&fetch->damage, ERR_CORRUPT, 0,
              "slot %" PRIu64 " of '%s' on %s failed authentication, and no other daemon has it "
              "whole; `ismr verify %s` shows the damage",
              piece->first + index, name,
              peers_url(fetch->replicas->peers, (unsigned)__builtin_ctz(copies))->text, name);
}

/* Leaves the piece in the inspection, with a copy from each source that it took. */
static status finish_piece(struct fetch *fetch, struct piece *piece, struct error *error)
{
    struct replicas *replicas = fetch->replicas;
    enum verdict verdict = VERDICT_BAD;
    uint32_t copies = 0;
    TRY(inspection_begin(fetch->inspection, piece->first, piece->count, error));
    for (bool news = false; !(copies & ~suspects(fetch));) {
        TRY(choose_sources(fetch, error));
        if (!(fetch->sources & ~copies))
            break;
        if (news)
            observer_notice(replicas->observer, "%s; reading from another daemon",
                            fetch->failure.message);
        news = false;
        request(fetch);

        unsigned daemon = (unsigned)__builtin_ctz(fetch->sources & ~copies);
        struct call *call = &piece->calls[daemon];
        uint8_t *slots;
        TRY(await(fetch, call, error));
        if (!call->done)
            continue;
        if (replicas_read_wait(replicas, call, piece->count, &slots, &fetch->failure) != OK) {
            fetch->failed |= bit(daemon);
            news = true;
            continue;
        }
        TRY(inspection_add(fetch->inspection, served_by(replicas, daemon, slots, piece->count),
                           error));
        verdict = inspection_judge(fetch->inspection);
        copies |= bit(daemon);
    }
    if (!copies)
        return give_up(fetch, error);
    if (verdict == VERDICT_BAD && fetch->damage.status == OK)
        note_damage(fetch, piece, copies);
    return OK;
}

status fetch_expected(struct replicas *replicas, struct expectation *expectation, const char *task,
                      slot_sink *sink, void *context, struct error *error)
{
    uint64_t total = spans_total(&expectation->slots), done = 0, in_flight = 0;
    SCOPED(fetch_end) struct fetch *fetch = scoped_calloc(1, sizeof *fetch);
    if (!fetch)
        return FAIL_MEMORY(error);
    fetch->replicas = replicas;
    fetch->expectation = expectation;
    fetch->capacity = inspection_capacity(&replicas->record, total);
    fetch->calls = calloc((size_t)WINDOW * replicas->count, sizeof *fetch->calls);
    if (!fetch->calls)
        return FAIL_MEMORY(error);
    TRY(inspection_open(&fetch->inspection, replicas, expectation, fetch->capacity, error));

    for (; done < total; fetch->finished++) {
        while (fetch->started - fetch->finished < WINDOW &&
               in_flight * replicas->record.now.slot_bytes < WINDOW_BYTES && add_piece(fetch))
            in_flight += fetch->pieces[(fetch->started - 1) % WINDOW].count;
        struct piece *piece = &fetch->pieces[fetch->finished % WINDOW];
        TRY(finish_piece(fetch, piece, error));
        FOR_PEERS (daemon, piece->asked)
            call_end(&piece->calls[daemon]);
        for (size_t i = 0; i < piece->count && fetch->damage.status == OK; i++) {
            const struct slot *slot = inspection_best(fetch->inspection, i);
            TRY(sink(context, slot->index, slot->plain + SEAL_HEADER_BYTES, slot->length, error));
        }
        in_flight -= piece->count;
        done += piece->count;
        TRY(observer_progress(replicas->observer, task, done * expectation->capacity,
                              total * expectation->capacity, error));
    }
    if (fetch->damage.status != OK)
        *error = fetch->damage;
    return fetch->damage.status;
}

status fetch_slots(struct store *store, const struct spans *slots, const char *task,
                   slot_sink *sink, void *context, struct error *error)
{
    SCOPED(expectation_free) struct expectation expectation = {0};
    TRY(store_expect(store, slots, &expectation, error));
    return fetch_expected(&store->replicas, &expectation, task, sink, context, error);
}
