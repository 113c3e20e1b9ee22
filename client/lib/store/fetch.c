/* Plain reads. The slots come in pieces, with several in flight. A piece that has been checked is
 * passed on while other threads decrypt the next.
 *
 * What is asked of a daemon never depends on which slots failed (see trust.h). At its first failure
 * a daemon is left for good, and the next one is asked for whole pieces. When only suspects remain,
 * each is asked for all the pieces that are left, whether or not the read can still succeed. A
 * daemon that itself reports a spoilt slot is passed over for that piece alone. */
#include "client/lib/store/fetch.h"

#include <inttypes.h>

#include "client/lib/encryption/inspection.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/open.h"
#include "client/lib/replication/reads.h"
#include "client/lib/replication/survey.h"
#include "common/base/clock.h"
#include "common/base/scope.h"

#define WINDOW 48      /* a daemon takes 64 requests at a time */
#define SILENCE_MS 500 /* after which another daemon is tried, if there is one */

/* Consecutive slots, which take one Read. */
struct piece {
    size_t count;
    struct reads reads;
};

struct fetch {
    struct memory *memory;
    struct trust *trust;
    const struct expectation *expectation;
    struct inspection *inspection; /* of the piece in hand */
    size_t capacity;

    struct inspection *checked; /* of the piece before it */
    size_t undelivered;         /* its slots, until the sink has had them */
    slot_sink *sink;
    void *context;

    uint32_t sources;     /* one daemon that is no suspect, or else all the suspects */
    uint32_t failed;      /* daemons that have failed a request */
    uint32_t silent;      /* daemons that have kept us waiting */
    uint32_t rotten;      /* daemons that have reported a spoilt slot in the piece in hand */
    struct error failure; /* the latest failed request */
    struct error damage;  /* the first slot that could not be had */

    const struct span *span;  /* in which the next piece begins */
    uint64_t taken;           /* of its slots */
    size_t started, finished; /* counts of pieces */
    uint64_t in_flight;       /* the slots of the pieces that are started and not finished */
    struct piece pieces[WINDOW];
};

static void fetch_end(struct fetch **fetch)
{
    if (!*fetch)
        return;
    /* An inspection may still be decrypting a reply, so it is closed before the reads. */
    inspection_close(&(*fetch)->inspection);
    inspection_close(&(*fetch)->checked);
    for (size_t i = 0; i < WINDOW; i++)
        reads_end(&(*fetch)->pieces[i].reads);
    free(*fetch);
}

static uint32_t usable(const struct fetch *fetch)
{
    return (survey_select(&fetch->memory->survey, STANDING_OK) |
            survey_select(&fetch->memory->survey, STANDING_BEHIND)) &
           ~fetch->failed & ~fetch->rotten;
}

static uint32_t suspects(const struct fetch *fetch)
{
    return fetch->memory->record.distrust.suspects;
}

static status choose_sources(struct fetch *fetch, struct error *error)
{
    struct memory *memory = fetch->memory;
    /* The survey stopped at the first daemon that is in step, which may be a suspect. So wait on
     * until one that is not has answered, or all have. */
    for (unsigned enough = 1;
         !(usable(fetch) & ~suspects(fetch)) && enough <= memory->replicas.count; enough++)
        TRY(catch_up_wait(memory, enough, error));
    uint32_t allowed = trust_choose(fetch->trust, memory, usable(fetch), 1);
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
    TRY(trust_refuse_barred(fetch->trust, &fetch->memory->record, usable(fetch), error));
    if (!fetch->failed)
        return survey_complain(&fetch->memory->survey, fetch->memory->replicas.all, error);
    *error = fetch->damage.status != OK ? fetch->damage : fetch->failure;
    return error->status;
}

/* Adds the next piece to those in flight. It ends with its span or with a group, and so never in
 * the middle of an extent that is wanted. */
static status add_piece(struct fetch *fetch, struct error *error)
{
    uint64_t first = fetch->span->first + fetch->taken;
    uint64_t end = fetch->span->first + fetch->span->count;
    if (end - first > fetch->capacity) {
        end = first + fetch->capacity;
        end -= end % group_slots(fetch->expectation->capacity);
    }
    struct piece *piece = &fetch->pieces[fetch->started++ % WINDOW];
    piece->count = end - first;
    fetch->taken += piece->count;
    if (fetch->taken == fetch->span->count) {
        fetch->span++;
        fetch->taken = 0;
    }
    fetch->in_flight += piece->count;
    return reads_open(&piece->reads, &fetch->memory->replicas, first, error);
}

static bool has_room(const struct fetch *fetch)
{
    const struct memory *memory = fetch->memory;
    unsigned source = fetch->sources ? (unsigned)__builtin_ctz(fetch->sources) : 0;
    return fetch->started - fetch->finished < WINDOW &&
           fetch->in_flight * memory->record.now.slot_bytes <
               peers_window(memory->replicas.peers, source);
}

/* Asks the sources for the pieces in flight, unless they have been asked already. */
static void request(struct fetch *fetch)
{
    const struct memory *memory = fetch->memory;
    for (size_t n = fetch->finished; n < fetch->started; n++) {
        struct piece *piece = &fetch->pieces[n % WINDOW];
        FOR_PEERS (daemon, fetch->sources & ~piece->reads.round.ask) {
            bool latest = memory->survey.replica[daemon].standing == STANDING_OK;
            reads_start(&piece->reads, daemon, replicas_revision(&memory->replicas, latest),
                        piece->count);
        }
    }
}

/* Waits for a daemon's answer, but returns after each silence so that another can be tried. */
static status await(struct fetch *fetch, struct round *round, unsigned daemon, struct error *error)
{
    struct memory *memory = fetch->memory;
    /* A daemon that was left, perhaps as a suspect, must not get its busy Reads again. */
    round->paused = ~fetch->sources;
    for (uint64_t heard = clock_ms(); round_pending(round) & bit(daemon);) {
        uint64_t received = memory->observer->received;
        TRY(round_poll(round, SILENCE_MS, error));
        TRY(catch_up_wait(memory, 0, error));
        if (!(round_pending(round) & bit(daemon)) || memory->observer->received != received) {
            heard = clock_ms();
        } else if (clock_ms() - heard >= SILENCE_MS) {
            fetch->silent |= bit(daemon);
            break;
        }
    }
    return OK;
}

static void note_damage(struct fetch *fetch, const struct piece *piece, uint32_t copies)
{
    const char *name = fetch->memory->record.name;
    size_t index = 0;
    while (inspection_best(fetch->inspection, index))
        index++;
    error_set(&fetch->damage, ERR_CORRUPT, 0,
              "slot %" PRIu64 " of '%s' on %s failed authentication, and no other daemon has it "
              "whole; `ismr verify %s` shows the damage",
              piece->reads.first + index, name,
              peers_url(fetch->memory->replicas.peers, (unsigned)__builtin_ctz(copies))->text,
              name);
}

static void note_rot(struct fetch *fetch, unsigned daemon)
{
    struct memory *memory = fetch->memory;
    fetch->rotten |= bit(daemon);
    if (!(fetch->trust->rot_announced & bit(daemon)))
        observer_notice(memory->observer, "%s has a damaged copy of '%s'; run `ismr repair %s`",
                        peers_url(memory->replicas.peers, daemon)->text, memory->record.name,
                        memory->record.name);
    fetch->trust->rot_announced |= bit(daemon);
}

static status deliver(struct fetch *fetch, struct error *error)
{
    size_t count = fetch->undelivered;
    fetch->undelivered = 0;
    for (size_t i = 0; i < count; i++) {
        const struct slot *slot = inspection_best(fetch->checked, i);
        TRY(fetch->sink(fetch->context, slot->index, slot->plain + SEAL_HEADER_BYTES, slot->length,
                        error));
    }
    return OK;
}

/* Leaves the piece in the inspection, with a copy from each source that it took. */
static status finish_piece(struct fetch *fetch, struct piece *piece, struct error *error)
{
    struct memory *memory = fetch->memory;
    enum verdict verdict = VERDICT_BAD;
    uint32_t copies = 0;
    TRY(inspection_begin(fetch->inspection, piece->reads.first, piece->count, error));
    fetch->rotten = 0;
    for (bool news = false; !(copies & ~suspects(fetch) & ~fetch->rotten);) {
        TRY(choose_sources(fetch, error));
        if (!(fetch->sources & ~copies))
            break;
        if (news)
            observer_notice(memory->observer, "%s; reading from another daemon",
                            fetch->failure.message);
        news = false;
        request(fetch);

        unsigned daemon = (unsigned)__builtin_ctz(fetch->sources & ~copies);
        uint8_t *slots;
        TRY(await(fetch, &piece->reads.round, daemon, error));
        if (round_pending(&piece->reads.round) & bit(daemon))
            continue;
        if (reads_wait(&piece->reads, daemon, &slots, &fetch->failure) != OK) {
            /* Every daemon would refuse a reader that another command has overtaken. */
            if (memory_has_moved(memory))
                return FAIL(error, ERR_UNAVAILABLE, "%s", fetch->failure.message);
            fetch->failed |= bit(daemon);
            news = true;
            continue;
        }
        TRY(inspection_start_adding(
            fetch->inspection, served_by(&memory->survey, daemon, slots, piece->count), error));
        TRY(deliver(fetch, error));
        TRY(inspection_await(fetch->inspection, error));
        verdict = inspection_judge(fetch->inspection);
        copies |= bit(daemon);
        if (inspection_is_rotten(fetch->inspection, daemon))
            note_rot(fetch, daemon);
    }
    if (!copies)
        return give_up(fetch, error);
    if (verdict == VERDICT_BAD && fetch->damage.status == OK)
        note_damage(fetch, piece, copies);
    return OK;
}

status fetch_expected(struct memory *memory, struct trust *trust, struct expectation *expectation,
                      const struct spans *slots, const char *task, slot_sink *sink, void *context,
                      struct error *error)
{
    uint64_t total = spans_total(slots), done = 0;
    SCOPED(fetch_end) struct fetch *fetch = scoped_calloc(1, sizeof *fetch);
    if (!fetch)
        return FAIL_MEMORY(error);
    fetch->memory = memory;
    fetch->trust = trust;
    fetch->expectation = expectation;
    fetch->capacity = inspection_capacity(&memory->record, total);
    fetch->span = spans_data(slots);
    fetch->sink = sink;
    fetch->context = context;
    TRY(inspection_open(&fetch->inspection, memory, trust, expectation, fetch->capacity, error));
    TRY(inspection_open(&fetch->checked, memory, trust, expectation, fetch->capacity, error));

    for (; done < total; fetch->finished++) {
        while (done + fetch->in_flight < total && has_room(fetch))
            TRY(add_piece(fetch, error));
        struct piece *piece = &fetch->pieces[fetch->finished % WINDOW];
        TRY(finish_piece(fetch, piece, error));
        reads_end(&piece->reads);
        struct inspection *spare = fetch->checked;
        fetch->checked = fetch->inspection;
        fetch->inspection = spare;
        fetch->undelivered = fetch->damage.status == OK ? piece->count : 0;
        fetch->in_flight -= piece->count;
        done += piece->count;
        if (done == total)
            TRY(deliver(fetch, error));
        TRY(observer_progress(memory->observer, task, done * expectation->capacity,
                              total * expectation->capacity, error));
    }
    if (fetch->damage.status == OK)
        return OK;
    trust_note_loss(memory, true);
    *error = fetch->damage;
    return error->status;
}
