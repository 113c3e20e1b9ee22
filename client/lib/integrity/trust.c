#include "client/lib/integrity/trust.h"

#define ADVICE "Replace it first (`ismr repair %s --replace OLD_URL NEW_URL`), then rotate"
#define ACCIDENT "If you know that the damage was an accident, run `ismr repair %s --trust`"

static const char *first_url(const struct record *record, uint32_t daemons)
{
    return record->servers[__builtin_ctz(daemons)].text;
}

static void count_one(uint8_t *failures)
{
    if (*failures < MAX_FAILURES)
        ++*failures;
}

static void end_doubt(struct distrust *distrust, uint32_t daemons)
{
    distrust->doubted &= ~daemons;
    if (!distrust->doubted)
        distrust->unexplained = 0;
}

struct fault {
    const struct peers *peers;
    uint32_t daemons;
    bool proven;
};

/* Marks the daemons as suspects if their fault is proven, and otherwise as doubted. They are found
 * by their keys, since during a move the saved record lists other servers than `peers` does. */
static void mark(struct record *record, const void *context)
{
    const struct fault *fault = context;
    struct distrust *distrust = &record->distrust;
    uint32_t places = 0;
    FOR_PEERS (peer, fault->daemons) {
        int place = record_find_server(record, peers_url(fault->peers, peer));
        places |= place >= 0 ? bit((unsigned)place) : 0;
    }
    if (!fault->proven) {
        distrust->doubted |= places;
        count_one(&distrust->unexplained);
        return;
    }
    distrust->suspects |= places;
    FOR_PEERS (place, places)
        count_one(&distrust->failures[place]);
    /* One of those in doubt has been caught, which explains what happened before. */
    if (places & distrust->doubted)
        end_doubt(distrust, distrust->doubted);
}

void trust_report(struct trust *trust, struct memory *memory, uint32_t daemons,
                  enum verdict verdict)
{
    struct record *record = &memory->record;
    uint32_t known = daemons & record->distrust.suspects;
    if (verdict == VERDICT_GOOD || !daemons)
        return;
    /* Garbage from several daemons' answers shows only that one of them is at fault, so they are
     * merely doubted, unless one is a suspect already. Noise makes them all suspects: a noisy slot
     * is still output, so no failed command would warn the owner. */
    bool proven = peer_total(daemons) == 1 || known || verdict == VERDICT_NOISY;
    if (proven) {
        daemons = (known ? known : daemons) & ~trust->caught;
        trust->caught |= daemons;
    } else {
        daemons = trust->doubt_counted ? 0 : daemons;
        trust->doubt_counted = true;
    }
    if (!daemons)
        return;

    struct error error;
    struct fault fault = {memory->replicas.peers, daemons, proven};
    if (memory_amend(memory, mark, &fault, &error) != OK)
        observer_notice(memory->observer, "%s", error.message);
    mark(record, &fault);
    FOR_PEERS (peer, proven ? daemons & ~trust->announced : 0)
        observer_notice(memory->observer, "%s served data that %s. " ADVICE,
                        peers_url(memory->replicas.peers, peer)->text,
                        verdict == VERDICT_NOISY ? "is authentic, but has been tampered with"
                                                 : "failed authentication",
                        record->name);
    trust->announced |= trust->caught;
}

static void set_lost(struct record *record, const void *lost)
{
    record->distrust.lost = *(const bool *)lost;
}

void trust_note_loss(struct memory *memory, bool lost)
{
    struct error error;
    if (memory->record.distrust.lost != lost && memory_amend(memory, set_lost, &lost, &error) != OK)
        observer_notice(memory->observer, "%s", error.message);
    set_lost(&memory->record, &lost);
}

uint32_t trust_barred(const struct trust *trust, const struct record *record)
{
    const struct distrust *distrust = &record->distrust;
    uint32_t barred = 0;
    if (trust->unattended)
        return distrust->suspects;
    /* A daemon that reaches the limit in this command is barred only from the next. To stop
     * reading now would tell it which slot had failed. */
    FOR_PEERS (peer, trust->repairing ? 0 : distrust->suspects & ~trust->caught)
        barred |= distrust->failures[peer] >= MAX_FAILURES ? bit(peer) : 0;
    return barred;
}

uint32_t trust_choose(struct trust *trust, const struct memory *memory, uint32_t usable,
                      unsigned needed)
{
    const struct record *record = &memory->record;
    uint32_t suspects = usable & record->distrust.suspects;
    if (peer_total(usable & ~suspects) >= needed)
        return usable & ~suspects;
    usable &= ~trust_barred(trust, record);
    FOR_PEERS (peer, usable & suspects & ~trust->announced)
        observer_notice(memory->observer,
                        "reading from %s, a suspect, as no other daemon can stand in. " ADVICE,
                        record->servers[peer].text, record->name);
    trust->announced |= usable & suspects;
    return usable;
}

status trust_refuse_barred(const struct trust *trust, const struct record *record, uint32_t daemons,
                           struct error *error)
{
    daemons &= trust_barred(trust, record);
    if (!daemons)
        return OK;
    if (trust->unattended)
        return FAIL(error, ERR_CORRUPT,
                    "%s has served bad data, so the gateway does not read it. " ADVICE
                    ". " ACCIDENT,
                    first_url(record, daemons), record->name, record->name);
    return FAIL(error, ERR_CORRUPT,
                "%s has served bad data to %d commands, and more failures could tell it about the "
                "key, so only a repair reads it. " ADVICE ". " ACCIDENT,
                first_url(record, daemons), MAX_FAILURES, record->name, record->name);
}

status trust_allow_combining(const struct trust *trust, const struct record *record,
                             struct error *error)
{
    if (record->distrust.unexplained < (trust->unattended ? 1 : MAX_FAILURES))
        return OK;
    return FAIL(error, ERR_CORRUPT,
                "%d private reads of '%s' have failed authentication, and more failures could tell "
                "a daemon about the key. `ismr verify %s` looks for the one at fault. " ACCIDENT,
                record->distrust.unexplained, record->name, record->name, record->name);
}

status trust_allow_token(const struct record *record, uint32_t daemons, struct error *error)
{
    const struct distrust *distrust = &record->distrust;
    if (daemons & distrust->suspects)
        return FAIL(error, ERR_CORRUPT,
                    "%s has served data that failed authentication or was tampered with, so it "
                    "gets no token. " ADVICE ". " ACCIDENT,
                    first_url(record, daemons & distrust->suspects), record->name, record->name);
    if (daemons & distrust->doubted)
        return FAIL(error, ERR_CORRUPT,
                    "a private read of '%s' failed authentication, and nothing shows which daemon "
                    "was at fault, so none that answered gets a token. `ismr verify %s` looks for "
                    "it. " ACCIDENT,
                    record->name, record->name, record->name);
    return OK;
}

void trust_restore(struct record *record, uint32_t daemons)
{
    struct distrust *distrust = &record->distrust;
    distrust->suspects &= ~daemons;
    FOR_PEERS (place, daemons)
        distrust->failures[place] = 0;
    end_doubt(distrust, daemons);
}

void trust_inherit(struct record *record, const struct record *earlier)
{
    struct distrust *ours = &record->distrust;
    const struct distrust *theirs = &earlier->distrust;
    for (unsigned i = 0; i < record->server_count; i++) {
        int place = record_find_server(earlier, &record->servers[i]);
        if (place < 0)
            continue;
        ours->suspects |= theirs->suspects & bit((unsigned)place) ? bit(i) : 0;
        ours->doubted |= theirs->doubted & bit((unsigned)place) ? bit(i) : 0;
        ours->failures[i] = (uint8_t)max64(ours->failures[i], theirs->failures[place]);
    }
    if (ours->doubted)
        ours->unexplained = (uint8_t)max64(ours->unexplained, theirs->unexplained);
}
