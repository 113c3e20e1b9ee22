#include "client/lib/table/reader/discovery.h"

#include <inttypes.h>

#include "client/lib/table/reader/seen.h"
#include "client/lib/table/reader/table_cache.h"
#include "common/net/message.h"

static void send_get_status(void *context, unsigned peer, struct call *call)
{
    const struct discovery *discovery = context;
    Ismr__GetStatus body = ISMR__GET_STATUS__INIT;
    if (discovery->offers.known.size > 0)
        body.known_label = message_bytes(discovery->known_hash, SHA256_BYTES);
    Ismr__Request request =
        request_about(discovery->descriptor->id, ISMR__REQUEST__BODY_GET_STATUS);
    request.get_status = &body;
    call_start(discovery->peers, peer, &request, call);
}

void discovery_init(struct discovery *discovery, struct home *home,
                    const struct descriptor *descriptor, uint64_t floor)
{
    discovery->home = home;
    discovery->descriptor = discovery->offers.descriptor = descriptor;
    discovery->offers.floor = floor;
    memcpy(discovery->servers, descriptor->servers, sizeof discovery->servers);
    discovery->server_count = descriptor->server_count;
}

void discovery_hang_up(struct discovery *discovery)
{
    round_end(&discovery->round);
    peers_close(discovery->peers);
    discovery->peers = NULL;
}

void discovery_close(struct discovery *discovery)
{
    discovery_hang_up(discovery);
    offers_forget(&discovery->offers);
    buffer_free(&discovery->offers.known);
    discovery->manifest = NULL;
    discovery->current = discovery->late = 0;
}

/* Sets the revision at which each daemon will be queried. A late daemon has not named one; as all
 * honest daemons name a version alike, it gets the revision that most of the others gave. */
static void name_revisions(struct discovery *discovery)
{
    FOR_PEERS (peer, discovery->current)
        discovery->revisions[peer] = discovery->round.calls[peer].reply->status->state->revision;
    unsigned most = 0;
    FOR_PEERS (peer, discovery->current) {
        const Ismr__Revision *ours = discovery->revisions[peer];
        unsigned votes = 0;
        FOR_PEERS (other, discovery->current) {
            const Ismr__Revision *theirs = discovery->revisions[other];
            votes += ours->version == theirs->version && ours->epoch == theirs->epoch &&
                     ours->head.len == ID_BYTES &&
                     same_bytes(theirs->head, ours->head.data, ID_BYTES);
        }
        if (votes < most)
            continue;
        most = votes;
        FOR_PEERS (other, discovery->late)
            discovery->revisions[other] = ours;
    }
}

static status weigh_offers(struct discovery *discovery, struct error *error)
{
    struct offers *offers = &discovery->offers;
    TRY(offers_weigh(offers, &discovery->round, error));
    discovery->manifest = offers->best;
    discovery->current = offers->best ? offers_holders(offers, offers->best) : 0;
    discovery->late = round_pending(&discovery->round);
    if (offers->best)
        discovery->shape = offers_shape(offers, offers->best);
    name_revisions(discovery);
    return OK;
}

/* Whether the newest manifest lists other daemons than those asked, or has another address for one
 * that failed. */
static bool lists_others(const struct discovery *discovery)
{
    const struct manifest *manifest = discovery->offers.newest;
    bool differs = manifest->shape.servers != discovery->server_count;
    for (unsigned i = 0; i < discovery->server_count && !differs; i++)
        differs = memcmp(manifest->servers[i].key, discovery->servers[i].key, KEY_BYTES) != 0 ||
                  ((discovery->round.failed & bit(i)) &&
                   strcmp(manifest->servers[i].text, discovery->servers[i].text) != 0);
    return differs;
}

/* Whether to turn to the newest manifest's daemons. A list is followed only if it is later than the
 * last one followed, so that old manifests cannot lead the reader in a circle. */
static bool should_follow(const struct discovery *discovery)
{
    const Ismr__Manifest *fields = discovery->offers.newest->fields;
    return lists_others(discovery) && (fields->version != discovery->followed_version
                                           ? fields->version > discovery->followed_version
                                           : fields->moves > discovery->followed_moves);
}

static void follow(struct discovery *discovery)
{
    const struct manifest *manifest = discovery->offers.newest;
    const struct descriptor *descriptor = discovery->descriptor;
    discovery->strangers = 0;
    for (unsigned i = 0; i < manifest->shape.servers; i++) {
        const struct url *listed = &manifest->servers[i];
        if (url_find(descriptor->servers, descriptor->server_count, listed->key) < 0)
            discovery->strangers |= bit(i);
        /* An address that works is kept: the reader's route may not be the owner's. */
        discovery->servers[i] = *listed;
        FOR_PEERS (peer, discovery->round.answered)
            if (memcmp(peers_url(discovery->peers, peer)->key, listed->key, KEY_BYTES) == 0)
                discovery->servers[i] = *peers_url(discovery->peers, peer);
    }
    discovery->server_count = manifest->shape.servers;
    discovery->followed_version = manifest->fields->version;
    discovery->followed_moves = manifest->fields->moves;
}

/* The daemons that may be asked. The reader chose to trust those in the descriptor. Of the others,
 * whom the owner alone chose, it takes too few to learn a key among themselves. */
static uint32_t admitted(const struct discovery *discovery)
{
    uint32_t set = first_bits(discovery->server_count);
    unsigned room = discovery->descriptor->collude;
    FOR_PEERS (peer, discovery->strangers) {
        if (room == 0)
            set &= ~bit(peer);
        else
            room--;
    }
    return set;
}

/* Whether the answers so far say what to do next: read a version, or turn to other daemons. */
static bool is_decisive(const struct discovery *discovery)
{
    return discovery->offers.newest &&
           (should_follow(discovery) || offers_suffice(&discovery->offers, discovery->late));
}

static void recall_label(struct discovery *discovery)
{
    struct buffer *known = &discovery->offers.known;
    if (table_cache_read(discovery->home, discovery->descriptor, CACHED_MANIFEST, MAX_LABEL_BYTES,
                         known))
        sha256(discovery->known_hash, known->data, known->size);
}

static void keep_label(const struct discovery *discovery)
{
    const struct offers *offers = &discovery->offers;
    ProtobufCBinaryData label = offers_label(offers, &discovery->round, discovery->manifest);
    if (!same_bytes(label, offers->known.data, offers->known.size))
        table_cache_write(discovery->home, discovery->descriptor, CACHED_MANIFEST, label.data,
                          label.len);
}

static status ask_all(struct discovery *discovery, struct error *error)
{
    struct round *round = &discovery->round;
    discovery_close(discovery);
    recall_label(discovery);
    TRY(peers_open(&discovery->peers, discovery->servers, discovery->server_count, NULL,
                   discovery->home->observer, error));
    TRY(round_open(round, discovery->peers, admitted(discovery), send_get_status, discovery,
                   error));
    round_begin(round);
    while (round_pending(round)) {
        bool decisive = is_decisive(discovery);
        TRY(decisive ? round_grace(round, error) : round_next(round, error));
        TRY(weigh_offers(discovery, error));
        if (decisive && is_decisive(discovery))
            break;
    }
    return OK;
}

/* Checks that the chosen version gives the privacy that the descriptor promises, and that enough
 * daemons serve it. */
static status judge_terms(struct discovery *discovery, struct error *error)
{
    const struct descriptor *descriptor = discovery->descriptor;
    const struct manifest *manifest = discovery->manifest;
    if (descriptor->symmetric &&
        (!manifest->symmetric || memcmp(manifest->fields->voprf_public_key.data,
                                        descriptor->voprf_public_key, VOPRF_ELEMENT_BYTES) != 0))
        return FAIL(error, ERR_CORRUPT,
                    "the table no longer has the descriptor's VOPRF key; get a new descriptor");
    if (manifest->scheme->check(&discovery->shape, error) != OK)
        return FAIL(error, ERR_INVALID,
                    "the table now hides keys from %u colluding daemons, not from the descriptor's "
                    "%u; to accept that, get a new descriptor",
                    manifest->shape.collude, descriptor->collude);
    unsigned quorum = manifest->scheme->quorum(&discovery->shape);
    if (!should_follow(discovery) && peer_total(discovery->current) >= quorum) {
        /* The floor rises to this version only now that enough daemons serve it. Otherwise a
         * version that nobody can read would shut out the one in service. */
        discovery->offers.floor = manifest->fields->version;
        return OK;
    }
    if (peer_total(discovery->round.ask) < discovery->server_count)
        return FAIL(error, ERR_UNAVAILABLE,
                    "the table has moved to daemons that the descriptor does not name; get a new "
                    "descriptor");
    discovery->unsettled = discovery->current != discovery->round.answered;
    return round_shortfall(&discovery->round, peer_total(discovery->current), quorum, error);
}

static status require_version(const struct discovery *discovery, struct error *error)
{
    if (offers_need_upgrade(&discovery->offers)) {
        *error = discovery->round.calls[__builtin_ctz(discovery->offers.unreadable)].error;
        return ERR_INVALID;
    }
    if (discovery->manifest)
        return OK;
    if (!discovery->round.answered)
        return round_shortfall(&discovery->round, 0, 1, error);
    return FAIL(error, ERR_CORRUPT,
                "the daemons offer only versions older than %" PRIu64
                ", which this client has seen; the owner should run `ismr repair`",
                discovery->offers.floor);
}

/* What the manifests have shown of the versions is recorded even if the lookup cannot go on. */
static status conclude(struct discovery *discovery, struct error *error)
{
    status result = require_version(discovery, error);
    if (result == OK)
        result = judge_terms(discovery, error);
    if (result == OK)
        keep_label(discovery);
    if (discovery->offers.floor > discovery->recorded) {
        uint64_t version = discovery->recorded = discovery->offers.floor;
        TRY(seen_exchange(discovery->home, discovery->descriptor, &version, error));
    }
    return result;
}

status discovery_refresh(struct discovery *discovery, struct error *error)
{
    discovery->unsettled = false;
    TRY(seen_exchange(discovery->home, discovery->descriptor, &discovery->offers.floor, error));
    discovery->recorded = discovery->offers.floor;
    for (unsigned followed = 0;; followed++) {
        TRY(ask_all(discovery, error));
        if (!discovery->offers.newest || !should_follow(discovery) || followed == MAX_SERVERS)
            return conclude(discovery, error);
        follow(discovery);
    }
}

status discovery_widen(struct discovery *discovery, bool *helps, struct error *error)
{
    uint32_t before = discovery->round.answered;
    while (round_pending(&discovery->round) && discovery->round.answered == before)
        TRY(round_next(&discovery->round, error));
    *helps = discovery->round.answered != before;
    if (!*helps)
        return OK;
    TRY(weigh_offers(discovery, error));
    return conclude(discovery, error);
}

static void report_other_version(const struct discovery *discovery, unsigned peer)
{
    struct observer *observer = discovery->home->observer;
    const char *url = discovery->servers[peer].text;
    uint64_t theirs = discovery->offers.of[peer]->fields->version;
    uint64_t ours =
        discovery->manifest ? discovery->manifest->fields->version : discovery->offers.floor;
    if (theirs <= ours)
        observer_notice(observer, "%s is stale: it does not serve version %" PRIu64, url, ours);
    else
        observer_notice(observer,
                        "%s shows version %" PRIu64 ", but too few daemons serve that, so version "
                        "%" PRIu64 " is used; the owner should run `ismr status`",
                        url, theirs, ours);
}

void discovery_report(const struct discovery *discovery, uint32_t heard)
{
    struct observer *observer = discovery->home->observer;
    if (!discovery->peers)
        return;
    round_report(&discovery->round);
    FOR_PEERS (peer, round_pending(&discovery->round) & discovery->round.slow & ~heard)
        observer_notice(observer, "%s did not answer in time, and was left out",
                        discovery->servers[peer].text);
    FOR_PEERS (peer, discovery->round.answered & ~discovery->current)
        if (discovery->offers.of[peer])
            report_other_version(discovery, peer);
    FOR_PEERS (peer, discovery->strangers & discovery->round.ask)
        observer_notice(observer,
                        "the owner has moved a replica to %s, which the descriptor does not name",
                        discovery->servers[peer].text);
}
