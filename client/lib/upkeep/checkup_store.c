/* Mending just the slots that failed would tell a daemon which of its tamperings were noticed (see
 * integrity/trust.h). So a replica that is wrong in any way gets a whole copy:
 *
 * - that of a sound replica, one in which no slot failed or was noisy; or
 * - if there is none, every slot encrypted afresh, as a change of its own on every daemon. */
#include "client/lib/upkeep/checkup_store.h"

#include "client/lib/store/edit.h"
#include "client/lib/store/refill.h"
#include "client/lib/store/store_scan.h"
#include "client/lib/upkeep/comparison.h"
#include "common/base/scope.h"

struct pass {
    struct checkup *checkup;
    struct store_scan scan;
    uint32_t equals[MAX_SERVERS]; /* for each daemon, those whose bytes have all been the same */
    struct edit edit;             /* for encrypting afresh */
};

static void pass_free(struct pass *pass)
{
    store_scan_free(&pass->scan);
    edit_end(&pass->edit);
}

static void keep_losses(struct pass *pass)
{
    spans_free(&pass->checkup->lost);
    pass->checkup->lost = pass->scan.lost;
    pass->scan.lost = (struct spans){0};
}

static status compare(void *context, const struct stretch *stretch, struct error *error)
{
    struct pass *pass = context;
    const struct inspection *inspection = pass->scan.inspection;
    for (size_t i = 0; i < stretch->count; i++) {
        uint32_t majority = 0, good = 0;
        FOR_PEERS (daemon, pass->scan.daemons) {
            uint32_t equals = inspection_equals(inspection, daemon, i);
            pass->equals[daemon] &= equals;
            if (inspection_verdict(inspection, daemon, i) != VERDICT_GOOD)
                continue;
            good |= bit(daemon);
            majority = peer_total(equals) > peer_total(majority) ? equals : majority;
        }
        FOR_PEERS (daemon, pass->scan.daemons & pass->checkup->members & ~majority)
            checkup_count(pass->checkup, daemon, stretch->first + i, !(good & bit(daemon)));
    }
    (void)error;
    return OK;
}

/* Of sound copies that differ, nothing shows which was altered. This takes one that is no suspect's
 * if it can, and then the one that most daemons hold. */
static unsigned choose_source(const struct pass *pass, uint32_t sound)
{
    uint32_t trusted = sound & ~pass->checkup->memory.record.distrust.suspects;
    unsigned source = 0, most = 0;
    FOR_PEERS (daemon, trusted ? trusted : sound) {
        if (peer_total(pass->equals[daemon] & sound) > most) {
            source = daemon;
            most = peer_total(pass->equals[daemon] & sound);
        }
    }
    return source;
}

/* Judges the replicas that are in step. */
static status judge_replicas(struct pass *pass, struct error *error)
{
    struct checkup *checkup = pass->checkup;
    FOR_PEERS (daemon, checkup->current)
        pass->equals[daemon] = checkup->current;
    pass->scan = (struct store_scan){.take = compare, .context = pass};
    TRY(store_scan_run(&pass->scan, &checkup->store, checkup->current, checkup_task(checkup),
                       error));
    keep_losses(pass);
    return OK;
}

/* The replicas that are in step, and in which no slot has failed so far. */
static uint32_t sound_replicas(const struct checkup *checkup)
{
    return checkup->current & ~checkup->store.trust.caught & ~checkup->store.trust.rotten;
}

/* The members that could not take a copy of the store as it is, with its discarded slots. */
static uint32_t too_old(const struct checkup *checkup)
{
    return checkup->members & ~checkup->absent & refill_too_old(&checkup->memory);
}

/* Gives a sound replica's bytes to the daemons that need them. It is inspected again as it is
 * copied, and may fail this time; `*copied` is false if no sound one is left. */
static status copy_sound_replica(const struct pass *pass, bool *copied, struct error *error)
{
    struct checkup *checkup = pass->checkup;
    const struct survey *survey = &checkup->memory.survey;
    for (uint32_t sound; !*copied && (sound = sound_replicas(checkup));) {
        unsigned source = choose_source(pass, sound);
        uint32_t right = pass->equals[source] & sound;
        struct refill refill = {.targets = checkup->members & ~checkup->absent & ~right};
        refill.whole = refill.targets;
        TRY(refill_from(&checkup->store, source, &refill, error));
        if (survey->replica[source].standing != STANDING_OK)
            return survey_complain(survey, bit(source), error);
        *copied = refill.done == refill.targets;
        checkup->rewritten = refill.done;
        FOR_PEERS (daemon, *copied ? right : 0)
            checkup->tallies[daemon] = (struct tally){0};
    }
    return OK;
}

/* A lost slot is written like any other, with no data in it. */
static status encrypt_afresh(void *context, const struct stretch *stretch, struct error *error)
{
    struct pass *pass = context;
    for (size_t i = 0; i < stretch->count; i++) {
        uint64_t index = stretch->first + i;
        const struct slot *slot = inspection_best(pass->scan.inspection, i);
        if (!expectation_has_data(&pass->scan.expectation, index)) {
            TRY(edit_write_empty(&pass->edit, index, error));
            continue;
        }
        if (slot)
            expectation_copy(&pass->scan.expectation, index, writer_data(&pass->edit.writer),
                             slot->plain + SEAL_HEADER_BYTES, slot->length);
        TRY(edit_write(&pass->edit, index, slot ? slot->length : 0, error));
    }
    return OK;
}

/* Whether to encrypt afresh although some slots are lost. That gives them up for good, where
 * otherwise an operator or a daemon that returns might yet restore them. */
static bool accepts_losses(const struct checkup *checkup)
{
    if (checkup->absent)
        return checkup->accident && checkup->moved;
    /* While a daemon is out of step, the store takes no change, so the owner could not even remove
     * what is lost. Accepting the loss is then the only way forward. */
    return checkup->accident ||
           (checkup->out_of_step && !record_is_rotating(&checkup->memory.record));
}

static status rewrite_all(struct checkup *checkup, struct error *error)
{
    struct store *store = &checkup->store;
    const struct snapshot *now = &store->memory->record.now;
    uint32_t targets = checkup->members & ~checkup->absent;
    checkup->unmended = spans_size(&checkup->lost) > 0 && !accepts_losses(checkup);
    if (checkup->unmended && !checkup->spare)
        return OK;
    if (store->memory->record.next.version > 0 && checkup->absent)
        return FAIL(error, ERR_UNAVAILABLE,
                    "an earlier change to '%s' is unfinished; bring its daemons back first",
                    store->memory->record.name);

    SCOPED(pass_free) struct pass pass = {.checkup = checkup};
    pass.scan = (struct store_scan){.take = encrypt_afresh, .context = &pass};
    store_warn_if_slow(store, (now->slots - now->vacant) * store_capacity(store));
    TRY(edit_begin_afresh(&pass.edit, store, targets, error));
    pass.scan.with_zeros = !pass.edit.discards;
    TRY(store_scan_run(&pass.scan, store, checkup->current | checkup->spare, "repairing", error));
    keep_losses(&pass);
    checkup->unmended = spans_size(&checkup->lost) > 0 && !accepts_losses(checkup);
    if (checkup->unmended)
        return OK;
    TRY(edit_take_pins(&pass.edit, &pass.scan.expectation, error));
    const char *why = too_old(checkup) ? "a daemon of release 0.1.0 cannot hold the discarded slots"
                                       : "no daemon had a sound copy";
    TRY(edit_commit(&pass.edit, error));
    checkup->rewritten = targets;
    observer_notice(store->memory->observer, "%s of '%s', so every slot was encrypted afresh", why,
                    store->memory->record.name);
    return OK;
}

/* Finds what is lost even with the spare replicas. */
static status consult_spares(struct checkup *checkup, struct error *error)
{
    SCOPED(pass_free) struct pass pass = {.checkup = checkup};
    TRY(store_scan_run(&pass.scan, &checkup->store, checkup->current | checkup->spare, "verifying",
                       error));
    keep_losses(&pass);
    return OK;
}

status checkup_store_catch_up(struct checkup *checkup, bool *enough, struct error *error)
{
    struct memory *memory = &checkup->memory;
    const struct distrust *distrust = &memory->record.distrust;
    struct refill refill = {.targets = checkup->out_of_step, .whole = distrust->suspects};
    if (too_old(checkup) || !(refill.targets | checkup->moved))
        return OK;
    TRY(refill_from_any(&checkup->store, &refill, error));
    FOR_PEERS (daemon, refill.done)
        checkup->caught_up[daemon] = refill.copied[daemon];

    /* Only reading every replica through can clear a suspicion, or end a rotation. */
    uint32_t in_reach = checkup->members & ~checkup->absent;
    if (checkup->accident || distrust->suspects || distrust->doubted || distrust->lost ||
        checkup->store.trust.rotten || record_is_rotating(&memory->record) ||
        (in_reach & ~survey_select(&memory->survey, STANDING_OK)) || peer_total(in_reach) < 2)
        return OK;
    TRY(replicas_are_equal(&checkup->store, in_reach, enough, error));
    if (*enough)
        observer_notice(
            memory->observer,
            "the copies of '%s' are now equal, by the daemons' own hashes; `ismr verify "
            "%s` checks every slot",
            memory->record.name, memory->record.name);
    return OK;
}

status checkup_store(struct checkup *checkup, struct error *error)
{
    SCOPED(pass_free) struct pass pass = {.checkup = checkup};
    if (checkup->current)
        TRY(judge_replicas(&pass, error));
    store_scan_free(&pass.scan);
    if (!checkup->repairing)
        return checkup->spare && !sound_replicas(checkup) ? consult_spares(checkup, error) : OK;
    bool copied = false;
    if (!too_old(checkup))
        TRY(copy_sound_replica(&pass, &copied, error));
    return copied ? OK : rewrite_all(checkup, error);
}
