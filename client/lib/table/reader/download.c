#include "client/lib/table/reader/download.h"

#include "client/lib/table/reader/table_cache.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"
#include "common/net/message.h"

struct gathering {
    const struct discovery *discovery;
    struct round round;
    uint8_t *slots;
    bool *found;           /* for each slot, whether it is in `slots` */
    const uint8_t *answer; /* that is being judged */
    atomic_bool wrong;     /* that answer has a slot which is not authentic */
    uint32_t judged, liars;
};

static void gathering_end(struct gathering *gathering)
{
    round_end(&gathering->round);
    free(gathering->found);
}

static size_t table_bytes(const struct manifest *manifest)
{
    return manifest->slots * manifest->shape.row_bytes;
}

static void send_read(void *context, unsigned peer, struct call *call)
{
    const struct discovery *discovery = ((const struct gathering *)context)->discovery;
    Ismr__Revision at = *discovery->revisions[peer];
    Ismr__Read body = ISMR__READ__INIT;
    body.at = &at;
    body.count = (uint32_t)discovery->manifest->slots;
    Ismr__Request request = request_about(discovery->descriptor->id, ISMR__REQUEST__BODY_READ);
    request.read = &body;
    call_start(discovery->peers, peer, &request, call);
}

/* A slot has one authentic content, so its signature is checked only until that is found. */
static void judge_slot(void *context, unsigned worker, size_t index)
{
    (void)worker;
    struct gathering *gathering = context;
    const struct manifest *manifest = gathering->discovery->manifest;
    size_t size = manifest->shape.row_bytes;
    const uint8_t *slot = gathering->answer + index * size;
    uint8_t *best = gathering->slots + index * size;
    if (!gathering->found[index] && slot_verify(manifest, index, slot)) {
        memcpy(best, slot, size);
        gathering->found[index] = true;
    } else if (!gathering->found[index] || memcmp(best, slot, size) != 0) {
        gathering->wrong = true;
    }
}

/* Takes in the new answers, and says whether every slot is now at hand. */
static bool judge_answers(struct gathering *gathering)
{
    const struct manifest *manifest = gathering->discovery->manifest;
    struct round *round = &gathering->round;
    FOR_PEERS (peer, round->answered & ~gathering->judged) {
        gathering->judged |= bit(peer);
        if (round->calls[peer].reply->data.len != table_bytes(manifest)) {
            round_reject(round, peer, ERR_CORRUPT, "sent an ill-formed answer");
            continue;
        }
        gathering->answer = round->calls[peer].reply->data.data;
        gathering->wrong = false;
        parallel_for(parallel_workers(), manifest->slots, judge_slot, gathering);
        gathering->liars |= gathering->wrong ? bit(peer) : 0;
    }
    return !memchr(gathering->found, false, manifest->slots);
}

static status gather(struct gathering *gathering, struct error *error)
{
    struct round *round = &gathering->round;
    round_begin(round);
    while (!judge_answers(gathering) && round_pending(round))
        TRY(round_next(round, error));
    TRY(round_grace(round, error));
    if (judge_answers(gathering))
        return OK;
    if (!round->answered)
        return round_shortfall(round, 0, 1, error);
    return FAIL(error, ERR_CORRUPT,
                "part of the table failed authentication on every daemon that answered; the owner "
                "should run `ismr verify`");
}

static status fetch(const struct discovery *discovery, uint32_t *slow, bool *moved, uint8_t *slots,
                    struct error *error)
{
    SCOPED(gathering_end) struct gathering gathering = {.discovery = discovery, .slots = slots};
    struct round *round = &gathering.round;
    if (!(gathering.found = scoped_calloc(discovery->manifest->slots, sizeof *gathering.found)))
        return FAIL_MEMORY(error);
    TRY(round_open(round, discovery->peers, discovery->current | discovery->late, send_read,
                   &gathering, error));
    round->slow = *slow;
    status result = gather(&gathering, error);
    *slow = round->slow;
    *moved = result != OK && round->conflicted;
    if (!*moved)
        round_report(round);
    FOR_PEERS (peer, gathering.liars)
        observer_notice(discovery->home->observer,
                        "%s gave a wrong answer: it lies, or its copy is damaged",
                        peers_url(discovery->peers, peer)->text);
    return result;
}

status download_table(const struct discovery *discovery, uint32_t *slow, bool *moved,
                      struct buffer *slots, struct error *error)
{
    const struct manifest *manifest = discovery->manifest;
    size_t size = table_bytes(manifest);
    /* In the cache, the slots are followed by the salt that tells them from any others. */
    const uint8_t *salt = manifest_latest_edition(manifest).salt.data;
    if (!table_cache_read(discovery->home, discovery->descriptor, CACHED_SLOTS, size + SALT_BYTES,
                          slots) ||
        slots->size != size + SALT_BYTES || memcmp(slots->data + size, salt, SALT_BYTES) != 0) {
        TRY(buffer_resize(slots, size + SALT_BYTES, error));
        TRY(fetch(discovery, slow, moved, slots->data, error));
        memcpy(slots->data + size, salt, SALT_BYTES);
        table_cache_write(discovery->home, discovery->descriptor, CACHED_SLOTS, slots->data,
                          slots->size);
    }
    slots->size = size;
    return OK;
}
