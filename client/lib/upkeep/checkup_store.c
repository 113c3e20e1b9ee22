/* Mending just the slots that failed would tell a daemon which of its tamperings were noticed (see
 * integrity/trust.h). So a replica that is wrong in any way gets a whole copy:
 *
 * - that of a sound replica, one in which no slot failed or was noisy; or
 * - if there is none, every slot encrypted afresh, as a change of its own on every daemon. */
#include "client/lib/upkeep/checkup_store.h"

#include "client/lib/store/edit.h"
#include "client/lib/upkeep/store_scan.h"
#include "common/base/scope.h"

struct pass {
    struct checkup *checkup;
    struct store_scan scan;
    unsigned source;              /* its bytes go to the daemons that are being rewritten */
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

/* Sends the source's bytes whatever their verdict. They are committed only if it proves sound. */
static status copy(void *context, const struct stretch *stretch, struct error *error)
{
    struct pass *pass = context;
    struct checkup *checkup = pass->checkup;
    return checkup->rewritten ? staging_write(&checkup->staging, checkup->rewritten, stretch->first,
                                              stretch->slots[pass->source], stretch->count, error)
                              : OK;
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
    return copy(context, stretch, error);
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

/* Judges the replicas that are in step. A repair meanwhile copies one of them to the daemons that
 * are out of step, which spares it another pass unless something else is wrong. */
static status judge_replicas(struct pass *pass, struct error *error)
{
    struct checkup *checkup = pass->checkup;
    FOR_PEERS (daemon, checkup->current)
        pass->equals[daemon] = checkup->current;
    pass->source = choose_source(pass, checkup->current);
    pass->scan = (struct store_scan){.take = compare, .context = pass};
    if (checkup->repairing)
        TRY(checkup_rewrite(checkup, checkup->out_of_step, error));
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
    const struct memory *memory = &checkup->memory;
    return memory->record.now.discards
               ? checkup->members & ~checkup->absent &
                     ~peers_with(memory->replicas.peers, ISMR__FEATURE__FEATURE_DISCARD)
               : 0;
}

/* Stages a sound replica's bytes on the daemons that need them. It is inspected again as it is
 * copied, and may fail this time; `*staged` is false if no sound one is left. */
static status stage_copies(struct pass *first, bool *staged, struct error *error)
{
    struct checkup *checkup = first->checkup;
    for (uint32_t sound; (sound = sound_replicas(checkup));) {
        SCOPED(pass_free) struct pass pass = {.checkup = checkup};
        pass.source = choose_source(first, sound);
        pass.scan = (struct store_scan){.take = copy, .context = &pass};
        uint32_t right = first->equals[pass.source] & sound;
        uint32_t targets = checkup->members & ~checkup->absent & ~right;
        if (targets != checkup->out_of_step || !(right & bit(first->source))) {
            TRY(checkup_rewrite(checkup, targets, error));
            TRY(store_scan_run(&pass.scan, &checkup->store, bit(pass.source), "repairing", error));
        }
        if (sound_replicas(checkup) & bit(pass.source)) {
            FOR_PEERS (daemon, right)
                checkup->tallies[daemon] = (struct tally){0};
            *staged = true;
            break;
        }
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
        if (!spans_stamp(&pass->checkup->store.directory.stamps, index)) {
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
    TRY(checkup_rewrite(checkup, 0, error));
    checkup->unmended = spans_size(&checkup->lost) > 0 && !accepts_losses(checkup);
    if (checkup->unmended && !checkup->spare)
        return OK;
    if (store->memory->record.next.version > 0 && checkup->absent)
        return FAIL(error, ERR_UNAVAILABLE,
                    "an earlier change to '%s' is unfinished; bring its daemons back first",
                    store->memory->record.name);

    SCOPED(pass_free) struct pass pass = {.checkup = checkup};
    pass.scan = (struct store_scan){.take = encrypt_afresh, .context = &pass};
    store_warn_if_slow(store, (now->slots - now->vacant) * store->directory.capacity);
    TRY(edit_begin_afresh(&pass.edit, store, targets, error));
    pass.scan.with_zeros = !pass.edit.discards;
    TRY(store_scan_run(&pass.scan, store, checkup->current | checkup->spare, "repairing", error));
    keep_losses(&pass);
    checkup->unmended = spans_size(&checkup->lost) > 0 && !accepts_losses(checkup);
    if (checkup->unmended)
        return OK;
    directory_take_pins(&store->directory, &pass.scan.expectation);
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

status checkup_store(struct checkup *checkup, struct error *error)
{
    SCOPED(pass_free) struct pass pass = {.checkup = checkup};
    if (checkup->current)
        TRY(judge_replicas(&pass, error));
    store_scan_free(&pass.scan);
    if (!checkup->repairing)
        return checkup->spare && !sound_replicas(checkup) ? consult_spares(checkup, error) : OK;
    bool staged = false;
    if (!too_old(checkup))
        TRY(stage_copies(&pass, &staged, error));
    return staged ? OK : rewrite_all(checkup, error);
}
