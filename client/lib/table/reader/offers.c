/* A manifest is signed before its version is committed, so a signature does not show that the
 * version was ever in service: its publishing may have been abandoned, or some daemons may have
 * missed the Commit. It does show that the version before it was in service. Only the owner's
 * confirmation shows that of the version itself. */
#include "client/lib/table/reader/offers.h"

#include "client/lib/replication/confirmation.h"
#include "common/net/message.h"

/* How well a set of daemons supports the version that they serve. */
enum backing {
    BACKING_SHORT,  /* too few daemons to answer a query */
    BACKING_QUORUM, /* enough to answer under a single-server scheme, but all could be dishonest */
    BACKING_FIRM    /* more than may collude, so an honest one has committed the version */
};

static const Ismr__Status *report_of(const struct round *round, unsigned peer)
{
    return round->calls[peer].reply->status;
}

static ProtobufCBinaryData label_of(const struct offers *offers, const struct round *round,
                                    unsigned peer)
{
    const Ismr__Status *report = report_of(round, peer);
    return report->label_is_known ? message_bytes(offers->known.data, offers->known.size)
                                  : report->state->label;
}

ProtobufCBinaryData offers_label(const struct offers *offers, const struct round *round,
                                 const struct manifest *manifest)
{
    return label_of(offers, round, (unsigned)(manifest - offers->opened));
}

/* Raises the floor by what a daemon's signed manifest proves. A confirmation that is not valid
 * counts as none, since the daemon could as well have sent none. */
static void raise_floor(struct offers *offers, unsigned peer, const Ismr__Manifest *fields,
                        ProtobufCBinaryData confirmation)
{
    const struct descriptor *descriptor = offers->descriptor;
    if (confirmation_is_valid(descriptor->id, fields, confirmation, descriptor->signing_key)) {
        offers->confirmed |= bit(peer);
        offers->floor = max64(offers->floor, fields->version);
    } else if (fields->version > 0) {
        offers->floor = max64(offers->floor, fields->version - 1);
    }
}

static status read_offer(struct offers *offers, struct round *round, unsigned peer,
                         struct error *error)
{
    const Ismr__Status *report = report_of(round, peer);
    const Ismr__State *state = report ? report->state : NULL;
    if (!state || !state->revision || state->revision->version == 0) {
        round_reject(round, peer, ERR_UNAVAILABLE, "has no complete copy of the table");
        return OK;
    }
    ProtobufCBinaryData label = label_of(offers, round, peer);
    FOR_PEERS (other, round->answered) {
        if (offers->of[other] &&
            same_bytes(label_of(offers, round, other), label.data, label.len)) {
            offers->of[peer] = offers->of[other];
            if (!(offers->confirmed & bit(other)))
                raise_floor(offers, peer, offers->of[peer]->fields, report->confirmation);
            return OK;
        }
    }
    struct manifest *manifest = &offers->opened[peer];
    status result = manifest_open(manifest, label.data, label.len, offers->descriptor->id,
                                  offers->descriptor->signing_key, error);
    if (result != OK && result != ERR_INVALID && result != ERR_CORRUPT)
        return result;
    /* Even a manifest that is too new to use is signed, and says which version it is. */
    if (result != ERR_CORRUPT)
        raise_floor(offers, peer, manifest->fields, report->confirmation);
    if (result == OK) {
        offers->of[peer] = manifest;
        return OK;
    }
    offers->unreadable |= result == ERR_INVALID ? bit(peer) : 0;
    error_set(error, result, 0, "%s: %s",
              result == ERR_INVALID ? "has a version that this ismr cannot read"
                                    : "is not to be believed",
              error->message);
    round_reject(round, peer, result, error->message);
    return OK;
}

uint32_t offers_holders(const struct offers *offers, const struct manifest *manifest)
{
    uint32_t set = 0;
    for (unsigned peer = 0; peer < MAX_SERVERS; peer++) {
        const struct manifest *offer = offers->of[peer];
        if (offer && offer->fields->version == manifest->fields->version &&
            memcmp(offer->fields->salt.data, manifest->fields->salt.data, SALT_BYTES) == 0)
            set |= bit(peer);
    }
    return set;
}

/* Whether the owner has confirmed another content under the same version, and not this one. */
static bool is_abandoned(const struct offers *offers, const struct manifest *manifest)
{
    if (offers_holders(offers, manifest) & offers->confirmed)
        return false;
    FOR_PEERS (peer, offers->confirmed)
        if (offers->of[peer] && offers->of[peer]->fields->version == manifest->fields->version)
            return true;
    return false;
}

/* Orders manifests by version. An abandoned publish can leave a second content under one version,
 * but not on most daemons, so the count of holders decides next, and then the count of moves. */
static bool is_newer(const struct offers *offers, const struct manifest *one,
                     const struct manifest *other)
{
    if (one->fields->version != other->fields->version)
        return one->fields->version > other->fields->version;
    unsigned ours = peer_total(offers_holders(offers, one));
    unsigned theirs = peer_total(offers_holders(offers, other));
    return ours != theirs ? ours > theirs : one->fields->moves > other->fields->moves;
}

struct pir_shape offers_shape(const struct offers *offers, const struct manifest *manifest)
{
    struct pir_shape shape = manifest->shape;
    shape.collude = (unsigned)max64(shape.collude, offers->descriptor->collude);
    return shape;
}

static enum backing backing_by(const struct offers *offers, const struct manifest *manifest,
                               uint32_t daemons)
{
    struct pir_shape shape = offers_shape(offers, manifest);
    if (peer_total(daemons) < manifest->scheme->quorum(&shape))
        return BACKING_SHORT;
    return peer_total(daemons) > shape.collude ? BACKING_FIRM : BACKING_QUORUM;
}

static enum backing backing_of(const struct offers *offers, const struct manifest *manifest)
{
    return backing_by(offers, manifest, offers_holders(offers, manifest));
}

static bool is_preferred(const struct offers *offers, const struct manifest *one,
                         const struct manifest *other)
{
    enum backing ours = backing_of(offers, one), theirs = backing_of(offers, other);
    return ours != theirs ? ours > theirs : is_newer(offers, one, other);
}

status offers_weigh(struct offers *offers, struct round *round, struct error *error)
{
    FOR_PEERS (peer, round->answered)
        if (!offers->of[peer])
            TRY(read_offer(offers, round, peer, error));
    offers->best = offers->newest = NULL;
    FOR_PEERS (peer, round->answered) {
        const struct manifest *offer = offers->of[peer];
        if (offer->fields->version < offers->floor || is_abandoned(offers, offer))
            continue;
        if (!offers->newest || is_newer(offers, offer, offers->newest))
            offers->newest = offer;
        if (!offers->best || is_preferred(offers, offer, offers->best))
            offers->best = offer;
    }
    return OK;
}

bool offers_need_upgrade(const struct offers *offers)
{
    return offers->unreadable &&
           (!offers->best || backing_of(offers, offers->best) != BACKING_FIRM);
}

bool offers_suffice(const struct offers *offers, uint32_t late)
{
    if (offers->unreadable)
        return !offers_need_upgrade(offers);
    /* A reader settles for the version before the newest only if the newest would have less backing
     * even with every late daemon on its side. */
    const struct manifest *newest = offers->newest;
    enum backing backing = backing_of(offers, offers->best);
    return backing != BACKING_SHORT &&
           (offers->best == newest ||
            backing_by(offers, newest, offers_holders(offers, newest) | late) < backing);
}

void offers_forget(struct offers *offers)
{
    for (unsigned peer = 0; peer < MAX_SERVERS; peer++) {
        manifest_free(&offers->opened[peer]);
        offers->of[peer] = NULL;
    }
    offers->best = offers->newest = NULL;
    offers->unreadable = offers->confirmed = 0;
}
