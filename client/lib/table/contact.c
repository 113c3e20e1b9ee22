/* A manifest is signed before its version is committed, so a signature does not show that the
 * version was ever in service: its publishing may have been abandoned, or some daemons may have
 * missed the Commit. It does show that the version before it was in service. Only the owner's
 * confirmation shows that of the version itself. */
#include "client/lib/table/contact.h"

#include <inttypes.h>

#include "client/lib/replication/confirmation.h"
#include "common/net/message.h"

static void send_get_status(void *context, unsigned peer, struct call *call)
{
    const struct contact *contact = context;
    Ismr__GetStatus body = ISMR__GET_STATUS__INIT;
    Ismr__Request request = ISMR__REQUEST__INIT;
    request.memory = message_bytes(contact->descriptor->id, ID_BYTES);
    request.body_case = ISMR__REQUEST__BODY_GET_STATUS;
    request.get_status = &body;
    call_start(contact->peers, peer, &request, call);
}

static void forget_offers(struct contact *contact)
{
    for (unsigned peer = 0; peer < MAX_SERVERS; peer++) {
        manifest_free(&contact->offers[peer]);
        contact->offered[peer] = NULL;
    }
    contact->manifest = contact->newest = NULL;
    contact->current = contact->late = contact->unreadable = contact->confirmed = 0;
}

void contact_hang_up(struct contact *contact)
{
    round_end(&contact->round);
    peers_close(contact->peers);
    contact->peers = NULL;
}

void contact_close(struct contact *contact)
{
    contact_hang_up(contact);
    forget_offers(contact);
}

static const Ismr__State *state_of(const struct contact *contact, unsigned peer)
{
    const Ismr__Status *report = contact->round.calls[peer].reply->status;
    return report ? report->state : NULL;
}

/* Raises the floor by what a daemon's signed manifest proves. A confirmation that is not valid
 * counts as none, which the daemon could as well have sent. */
static void raise_floor(struct contact *contact, unsigned peer, const Ismr__Manifest *fields)
{
    const struct descriptor *descriptor = contact->descriptor;
    ProtobufCBinaryData confirmation = contact->round.calls[peer].reply->status->confirmation;
    if (confirmation_is_valid(descriptor->id, fields, confirmation, descriptor->signing_key)) {
        contact->confirmed |= bit(peer);
        contact->floor = max64(contact->floor, fields->version);
    } else if (fields->version > 0) {
        contact->floor = max64(contact->floor, fields->version - 1);
    }
}

static status read_offer(struct contact *contact, unsigned peer, struct error *error)
{
    struct round *round = &contact->round;
    const Ismr__State *state = state_of(contact, peer);
    if (!state || !state->revision || state->revision->version == 0) {
        round_reject(round, peer, ERR_UNAVAILABLE, "has no complete copy of the table");
        return OK;
    }
    FOR_PEERS (other, round->answered) {
        const ProtobufCBinaryData *label =
            contact->offered[other] ? &state_of(contact, other)->label : NULL;
        if (label && label->len == state->label.len &&
            memcmp(label->data, state->label.data, label->len) == 0) {
            contact->offered[peer] = contact->offered[other];
            if (!(contact->confirmed & bit(other)))
                raise_floor(contact, peer, contact->offered[peer]->fields);
            return OK;
        }
    }
    status result = manifest_open(&contact->offers[peer], state->label.data, state->label.len,
                                  contact->descriptor->id, contact->descriptor->signing_key, error);
    if (result != OK && result != ERR_INVALID && result != ERR_CORRUPT)
        return result;
    /* Even a manifest that is too new to use is signed, and says which version it is. */
    if (result != ERR_CORRUPT)
        raise_floor(contact, peer, contact->offers[peer].fields);
    if (result == OK) {
        contact->offered[peer] = &contact->offers[peer];
        return OK;
    }
    contact->unreadable |= result == ERR_INVALID ? bit(peer) : 0;
    error_set(error, result, 0, "%s: %s",
              result == ERR_INVALID ? "has a version that this ismr cannot read"
                                    : "is not to be believed",
              error->message);
    round_reject(round, peer, result, error->message);
    return OK;
}

/* The daemons with the same content as a manifest, whichever servers their labels list. */
static uint32_t holders(const struct contact *contact, const struct manifest *manifest)
{
    uint32_t set = 0;
    FOR_PEERS (peer, contact->round.answered) {
        const Ismr__Manifest *fields = contact->offered[peer]->fields;
        if (fields->version == manifest->fields->version &&
            memcmp(fields->salt.data, manifest->fields->salt.data, SALT_BYTES) == 0)
            set |= bit(peer);
    }
    return set;
}

/* Whether the owner has confirmed another content under the same version, and not this one. */
static bool is_abandoned(const struct contact *contact, const struct manifest *manifest)
{
    if (holders(contact, manifest) & contact->confirmed)
        return false;
    FOR_PEERS (peer, contact->round.answered & contact->confirmed)
        if (contact->offered[peer]->fields->version == manifest->fields->version)
            return true;
    return false;
}

/* An abandoned publish can leave a second content with the same version, but not on most daemons.
 */
static bool is_better(const struct contact *contact, const struct manifest *one,
                      const struct manifest *other)
{
    if (one->fields->version != other->fields->version)
        return one->fields->version > other->fields->version;
    unsigned ours = peer_total(holders(contact, one)), theirs = peer_total(holders(contact, other));
    return ours != theirs ? ours > theirs : one->fields->moves > other->fields->moves;
}

static struct pir_shape shape_for(const struct contact *contact, const struct manifest *manifest)
{
    struct pir_shape shape = manifest->shape;
    shape.collude = (unsigned)max64(shape.collude, contact->descriptor->collude);
    return shape;
}

enum backing {
    BACKING_SHORT,  /* too few daemons to answer a query */
    BACKING_QUORUM, /* enough for that, under lwe, but they could all be dishonest */
    BACKING_FIRM    /* more than may collude, so an honest one has committed the version */
};

static enum backing backing_by(const struct contact *contact, const struct manifest *manifest,
                               uint32_t daemons)
{
    struct pir_shape shape = shape_for(contact, manifest);
    if (peer_total(daemons) < manifest->scheme->quorum(&shape))
        return BACKING_SHORT;
    return peer_total(daemons) > shape.collude ? BACKING_FIRM : BACKING_QUORUM;
}

static enum backing backing_of(const struct contact *contact, const struct manifest *manifest)
{
    return backing_by(contact, manifest, holders(contact, manifest));
}

static bool is_preferred(const struct contact *contact, const struct manifest *one,
                         const struct manifest *other)
{
    enum backing ours = backing_of(contact, one), theirs = backing_of(contact, other);
    return ours != theirs ? ours > theirs : is_better(contact, one, other);
}

/* Honest daemons give one version one name, so a late one is asked for the commonest. */
static void name_revisions(struct contact *contact)
{
    FOR_PEERS (peer, contact->current)
        contact->revisions[peer] = state_of(contact, peer)->revision;
    unsigned most = 0;
    FOR_PEERS (peer, contact->current) {
        const Ismr__Revision *ours = contact->revisions[peer];
        unsigned votes = 0;
        FOR_PEERS (other, contact->current) {
            const Ismr__Revision *theirs = contact->revisions[other];
            votes += ours->version == theirs->version && ours->epoch == theirs->epoch &&
                     ours->head.len == ID_BYTES && theirs->head.len == ID_BYTES &&
                     memcmp(ours->head.data, theirs->head.data, ID_BYTES) == 0;
        }
        if (votes < most)
            continue;
        most = votes;
        FOR_PEERS (other, contact->late)
            contact->revisions[other] = ours;
    }
}

static status weigh_offers(struct contact *contact, struct error *error)
{
    FOR_PEERS (peer, contact->round.answered)
        if (!contact->offered[peer])
            TRY(read_offer(contact, peer, error));
    const struct manifest *best = NULL, *newest = NULL;
    FOR_PEERS (peer, contact->round.answered) {
        const struct manifest *offer = contact->offered[peer];
        if (offer->fields->version < contact->floor || is_abandoned(contact, offer))
            continue;
        if (!newest || is_better(contact, offer, newest))
            newest = offer;
        if (!best || is_preferred(contact, offer, best))
            best = offer;
    }
    contact->manifest = best;
    contact->newest = newest;
    contact->current = best ? holders(contact, best) : 0;
    contact->late = round_pending(&contact->round);
    if (best)
        contact->shape = shape_for(contact, best);
    name_revisions(contact);
    return OK;
}

static bool lists_others(const struct contact *contact)
{
    const struct manifest *manifest = contact->newest;
    bool differs = manifest->shape.servers != contact->server_count;
    for (unsigned i = 0; i < contact->server_count && !differs; i++)
        differs = memcmp(manifest->servers[i].key, contact->servers[i].key, KEY_BYTES) != 0 ||
                  ((contact->round.failed & bit(i)) &&
                   strcmp(manifest->servers[i].text, contact->servers[i].text) != 0);
    return differs;
}

/* Whether to turn to the newest manifest's daemons: only ever to a later list than the last. */
static bool should_follow(const struct contact *contact)
{
    const Ismr__Manifest *fields = contact->newest->fields;
    return lists_others(contact) && (fields->version != contact->followed_version
                                         ? fields->version > contact->followed_version
                                         : fields->moves > contact->followed_moves);
}

static void follow(struct contact *contact)
{
    const struct manifest *manifest = contact->newest;
    const struct descriptor *descriptor = contact->descriptor;
    contact->strangers = 0;
    for (unsigned i = 0; i < manifest->shape.servers; i++) {
        const struct url *listed = &manifest->servers[i];
        if (url_find(descriptor->servers, descriptor->server_count, listed->key) < 0)
            contact->strangers |= bit(i);
        /* An address that works is kept: the reader's route may not be the owner's. */
        contact->servers[i] = *listed;
        FOR_PEERS (peer, contact->round.answered)
            if (memcmp(peers_url(contact->peers, peer)->key, listed->key, KEY_BYTES) == 0)
                contact->servers[i] = *peers_url(contact->peers, peer);
    }
    contact->server_count = manifest->shape.servers;
    contact->followed_version = manifest->fields->version;
    contact->followed_moves = manifest->fields->moves;
}

/* The reader chose to trust the descriptor's daemons. Newcomers, whom the owner alone chose, must
 * be too few to learn a key among themselves. */
static uint32_t admitted(const struct contact *contact)
{
    uint32_t set = first_bits(contact->server_count);
    unsigned room = contact->descriptor->collude;
    FOR_PEERS (peer, contact->strangers) {
        if (room == 0)
            set &= ~bit(peer);
        else
            room--;
    }
    return set;
}

/* A reader settles for the version before the newest only once the daemons that have not answered
 * are too few to change that. */
static bool is_decisive(const struct contact *contact)
{
    const struct manifest *newest = contact->newest;
    if (!newest || should_follow(contact))
        return newest != NULL;
    enum backing backing = backing_of(contact, contact->manifest);
    if (contact->unreadable)
        return backing == BACKING_FIRM;
    return backing != BACKING_SHORT &&
           (contact->manifest == newest ||
            backing_by(contact, newest, holders(contact, newest) | contact->late) < backing);
}

static status ask_all(struct contact *contact, struct error *error)
{
    struct round *round = &contact->round;
    contact_close(contact);
    TRY(peers_open(&contact->peers, contact->servers, contact->server_count, NULL,
                   contact->home->observer, error));
    *round = (struct round){.peers = contact->peers,
                            .send = send_get_status,
                            .context = contact,
                            .ask = admitted(contact)};
    round_begin(round);
    while (round_pending(round)) {
        bool decisive = is_decisive(contact);
        TRY(decisive ? round_grace(round, error) : round_next(round, error));
        TRY(weigh_offers(contact, error));
        if (decisive && is_decisive(contact))
            break;
    }
    return OK;
}

static status judge_terms(struct contact *contact, struct error *error)
{
    const struct descriptor *descriptor = contact->descriptor;
    const struct manifest *manifest = contact->manifest;
    if (descriptor->symmetric &&
        (!manifest->symmetric || memcmp(manifest->fields->voprf_public_key.data,
                                        descriptor->voprf_public_key, VOPRF_ELEMENT_BYTES) != 0))
        return FAIL(error, ERR_CORRUPT,
                    "the table no longer has the descriptor's VOPRF key; get a new descriptor");
    if (manifest->scheme->check(&contact->shape, error) != OK)
        return FAIL(error, ERR_INVALID,
                    "the table now hides keys from %u colluding daemons, not from the descriptor's "
                    "%u; to accept that, get a new descriptor",
                    manifest->shape.collude, descriptor->collude);
    unsigned quorum = manifest->scheme->quorum(&contact->shape);
    if (!should_follow(contact) && peer_total(contact->current) >= quorum) {
        /* Only now, or a version that nobody can read would shut out the one in service. */
        contact->floor = manifest->fields->version;
        return OK;
    }
    if (peer_total(contact->round.ask) < contact->server_count)
        return FAIL(error, ERR_UNAVAILABLE,
                    "the table has moved to daemons that the descriptor does not name; get a new "
                    "descriptor");
    contact->unsettled = contact->current != contact->round.answered;
    return round_shortfall(&contact->round, peer_total(contact->current), quorum, error);
}

static status require_version(const struct contact *contact, struct error *error)
{
    const struct manifest *manifest = contact->manifest;
    if (contact->unreadable && (!manifest || backing_of(contact, manifest) != BACKING_FIRM)) {
        *error = contact->round.calls[__builtin_ctz(contact->unreadable)].error;
        return ERR_INVALID;
    }
    if (manifest)
        return OK;
    if (!contact->round.answered)
        return round_shortfall(&contact->round, 0, 1, error);
    return FAIL(error, ERR_CORRUPT,
                "the daemons offer only versions older than %" PRIu64
                ", which this client has seen; the owner should run `ismr repair`",
                contact->floor);
}

/* What the manifests have shown of the versions is recorded even if the lookup cannot go on. */
static status conclude(struct contact *contact, struct error *error)
{
    status result = require_version(contact, error);
    if (result == OK)
        result = judge_terms(contact, error);
    if (contact->floor > contact->recorded) {
        uint64_t version = contact->recorded = contact->floor;
        TRY(source_seen(contact->home, contact->descriptor, &version, error));
    }
    return result;
}

status contact_refresh(struct contact *contact, struct error *error)
{
    const struct descriptor *descriptor = contact->descriptor;
    contact->unsettled = false;
    if (contact->server_count == 0) {
        memcpy(contact->servers, descriptor->servers, sizeof contact->servers);
        contact->server_count = descriptor->server_count;
    }
    TRY(source_seen(contact->home, descriptor, &contact->floor, error));
    contact->recorded = contact->floor;
    for (unsigned moves = 0;; moves++) {
        TRY(ask_all(contact, error));
        if (!contact->newest || !should_follow(contact) || moves == MAX_SERVERS)
            return conclude(contact, error);
        follow(contact);
    }
}

status contact_widen(struct contact *contact, bool *helps, struct error *error)
{
    uint32_t before = contact->round.answered;
    while (round_pending(&contact->round) && contact->round.answered == before)
        TRY(round_next(&contact->round, error));
    *helps = contact->round.answered != before;
    if (!*helps)
        return OK;
    TRY(weigh_offers(contact, error));
    return conclude(contact, error);
}

static void report_other_version(const struct contact *contact, unsigned peer)
{
    struct observer *observer = contact->home->observer;
    const char *url = contact->servers[peer].text;
    uint64_t theirs = contact->offered[peer]->fields->version;
    uint64_t ours = contact->manifest ? contact->manifest->fields->version : contact->floor;
    if (theirs <= ours)
        observer_notice(observer, "%s is stale: it does not serve version %" PRIu64, url, ours);
    else
        observer_notice(observer,
                        "%s shows version %" PRIu64 ", but too few daemons serve that, so version "
                        "%" PRIu64 " is used; the owner should run `ismr status`",
                        url, theirs, ours);
}

void contact_report(const struct contact *contact, uint32_t heard)
{
    struct observer *observer = contact->home->observer;
    if (!contact->peers)
        return;
    round_report(&contact->round);
    FOR_PEERS (peer, round_pending(&contact->round) & contact->round.slow & ~heard)
        observer_notice(observer, "%s did not answer in time, and was left out",
                        contact->servers[peer].text);
    FOR_PEERS (peer, contact->round.answered & ~contact->current)
        if (contact->offered[peer])
            report_other_version(contact, peer);
    FOR_PEERS (peer, contact->strangers & contact->round.ask)
        observer_notice(observer,
                        "the owner has moved a replica to %s, which the descriptor does not name",
                        contact->servers[peer].text);
}
