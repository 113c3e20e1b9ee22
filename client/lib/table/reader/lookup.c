/* A lookup learns the version in service, fetches one window of rows for each key, and sifts the
 * windows. A small table is downloaded whole, and the windows are taken from that.
 *
 * It starts again only for reasons that daemons could name without knowing the keys: never
 * because a row failed, or because of what a row holds. */
#include <sodium.h>

#include "client/lib/handle.h"
#include "client/lib/home/cache.h"
#include "client/lib/retrieval/pir_client.h"
#include "client/lib/table/reader/download.h"
#include "client/lib/table/reader/matches.h"
#include "client/lib/table/reader/resolve.h"
#include "client/lib/table/reader/voprf_client.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define MAX_ATTEMPTS 8
#define PAUSE_MS 8 /* doubled for each attempt, while daemons swap a new version in */

struct lookup {
    struct descriptor descriptor;
    struct discovery discovery;
    const char *const *asked;
    size_t count;
    struct buffer *keys;   /* normalised */
    struct buffer secrets; /* a struct key_secret for each key */
    struct buffer starts;  /* for each key, the first row of its window, in 4 bytes */
    struct buffer wanted;  /* a uint64_t for each position of the fetch: the row to query */
    struct buffer window;  /* the rows of the key that is being delivered */
    bool unplaced;         /* one of those rows found no place in its batch */
    bool downloaded;       /* `table` has all the slots, and no query was sent */
    struct buffer table;
    struct matches matches;
    struct error unsifted; /* why an authentic window could not be used, if one could not */
    uint32_t heard;        /* the late daemons that answered a query */
};

/* What may still help after a fetch has failed. */
enum sequel {
    SEQUEL_WIDEN, /* waiting for a daemon that has yet to say what it serves */
    SEQUEL_AGAIN, /* starting again, as a new version may be coming into service */
    SEQUEL_NONE   /* nothing: a row failed, and a retry would tell daemons that it was wanted */
};

static void lookup_end(struct lookup **owner)
{
    struct lookup *lookup = *owner;
    if (!lookup)
        return;
    discovery_close(&lookup->discovery);
    for (size_t i = 0; lookup->keys && i < lookup->count; i++)
        buffer_free(&lookup->keys[i]);
    free(lookup->keys);
    buffer_free(&lookup->secrets);
    buffer_free(&lookup->starts);
    buffer_free(&lookup->wanted);
    buffer_free(&lookup->window);
    buffer_free(&lookup->table);
    matches_free(&lookup->matches);
    free(lookup);
}

static struct key_secret *secrets_of(const struct lookup *lookup)
{
    return (struct key_secret *)(void *)lookup->secrets.data;
}

static status normalise(struct lookup *lookup, bool ignore_case, struct error *error)
{
    for (size_t i = 0; i < lookup->count; i++) {
        ismr_text key = {lookup->asked[i], strlen(lookup->asked[i])};
        TRY(text_normalise_key(key, ignore_case, &lookup->keys[i], error));
    }
    return OK;
}

/* Sets `*row` to the row that is fetched at a position, and returns how far it lies past the start
 * of its window. Under a scheme with a code, daemons see which codeword each query is for, so the
 * positions go through the codewords from the first, wherever the window starts. */
static uint64_t offset_at(const struct lookup *lookup, size_t position, uint64_t *row)
{
    const struct manifest *manifest = lookup->discovery.manifest;
    uint64_t stripes = manifest->stripes, nth = position % manifest->fetched;
    uint64_t start = load32(lookup->starts.data + position / manifest->fetched * 4);
    uint64_t offset = nth / stripes * stripes + (nth + stripes - start % stripes) % stripes;
    *row = (start + offset) % manifest->fields->rows;
    return offset;
}

static status choose_rows(struct lookup *lookup, uint32_t *slow, struct error *error)
{
    const struct manifest *manifest = lookup->discovery.manifest;
    size_t positions = lookup->count * manifest->fetched;
    TRY(normalise(lookup, manifest->fields->ignore_case, error));
    TRY(buffer_resize(&lookup->secrets, lookup->count * sizeof(struct key_secret), error));
    TRY(buffer_resize(&lookup->starts, lookup->count * 4, error));
    TRY(buffer_resize(&lookup->wanted, positions * sizeof(uint64_t), error));
    struct key_secret *secrets = secrets_of(lookup);
    if (manifest->symmetric)
        TRY(voprf_fetch_secrets(&lookup->discovery, slow, lookup->keys, lookup->count, secrets,
                                error));
    for (size_t i = 0; i < lookup->count; i++) {
        if (!manifest->symmetric)
            secrets[i].hash = key_hash(manifest->key_salt, &lookup->keys[i]);
        store32(lookup->starts.data + i * 4, manifest_locate(manifest, secrets[i].hash));
    }
    uint64_t *wanted = (uint64_t *)(void *)lookup->wanted.data;
    for (size_t position = 0; position < positions; position++) {
        offset_at(lookup, position, &wanted[position]);
        wanted[position] /= manifest->stripes;
    }
    return OK;
}

static bool accept_row(void *context, size_t position, const uint8_t *slot)
{
    const struct lookup *lookup = context;
    uint64_t row;
    offset_at(lookup, position, &row);
    return slot_verify(lookup->discovery.manifest, row, slot);
}

static bool vouch_symbol(void *context, uint64_t index, uint8_t *slot)
{
    const struct manifest *manifest = ((const struct lookup *)context)->discovery.manifest;
    bool authentic = slot_verify(manifest, index, slot);
    memset(slot + manifest->row_bytes, 0, SIGNATURE_BYTES);
    return authentic;
}

/* `slot` is NULL for a row that found no place in its batch. */
static status sift_row(struct lookup *lookup, size_t position, const uint8_t *slot,
                       struct error *error)
{
    const struct manifest *manifest = lookup->discovery.manifest;
    uint64_t row, offset = offset_at(lookup, position, &row);
    lookup->unplaced = !slot || (lookup->unplaced && position % manifest->fetched != 0);
    if (slot && offset < manifest->fields->window) {
        size_t at = offset * manifest->row_bytes;
        TRY(buffer_resize(&lookup->window, max64(lookup->window.size, at + manifest->row_bytes),
                          error));
        memcpy(lookup->window.data + at, slot, manifest->row_bytes);
    }
    if ((position + 1) % manifest->fetched != 0)
        return OK;
    if (lookup->unplaced)
        return matches_skip(&lookup->matches, error);
    size_t key = position / manifest->fetched;
    ismr_text asked = {lookup->asked[key], strlen(lookup->asked[key])};
    return matches_add(&lookup->matches, manifest, asked, &lookup->keys[key],
                       &secrets_of(lookup)[key], lookup->window.data, error);
}

/* If a row cannot be sifted, note the failure for later and report success. The fetch then goes on
 * as for any other row, and daemons learn nothing about which row it was. */
static status take_row(void *context, size_t position, const uint8_t *slot, struct error *error)
{
    (void)error;
    struct lookup *lookup = context;
    struct error failure;
    if (lookup->unsifted.status == OK && sift_row(lookup, position, slot, &failure) != OK)
        lookup->unsifted = failure;
    return OK;
}

/* Late daemons get the queries too, though nobody waits for them while the others' answers will do.
 * To turn to them only after a row had failed would tell them that it had. */
static status query_rows(struct lookup *lookup, uint32_t *slow, bool *moved, struct error *error)
{
    const struct discovery *discovery = &lookup->discovery;
    const struct manifest *manifest = discovery->manifest;
    /* A daemon could name any revision, so cached hints are filed under what the manifest signs.
     * `moves` stands in for the epoch: a repair raises it, and may change a hint. */
    Ismr__Revision signed_name = ISMR__REVISION__INIT;
    signed_name.epoch = manifest->fields->moves;
    Ismr__Edition latest = manifest_latest_edition(manifest);
    signed_name.version = latest.version;
    signed_name.head = latest.salt;
    char hint_path[PATH_MAX];
    struct pir_fetch fetch = {.peers = discovery->peers,
                              .ask = discovery->current | discovery->late,
                              .slow = *slow,
                              .at = &signed_name,
                              .at_each = discovery->revisions,
                              .scheme = manifest->scheme,
                              .shape = discovery->shape,
                              .rows = (const uint64_t *)(void *)lookup->wanted.data,
                              .count = lookup->count * manifest->fetched,
                              .deliver = take_row,
                              .context = lookup};
    if (manifest->scheme->hint_bytes) {
        TRY(cache_path(discovery->home, manifest->shape.id, CACHED_HINT, hint_path, error));
        fetch.hint_path = hint_path;
    }
    if (manifest->scheme->code) {
        fetch.codewords = manifest->stripes;
        fetch.vouch = vouch_symbol;
    } else {
        fetch.accept = accept_row;
        fetch.exact = true;
    }
    status result = pir_fetch(&fetch, error);
    *slow = fetch.slow;
    *moved = fetch.moved;
    return result;
}

static status fetch_rows(struct lookup *lookup, enum sequel *sequel, struct error *error)
{
    const struct discovery *discovery = &lookup->discovery;
    uint32_t slow = discovery->late;
    bool moved = false;
    matches_free(&lookup->matches);
    lookup->unsifted.status = OK;
    lookup->downloaded = manifest_is_downloaded(discovery->manifest, lookup->count);
    TRY(choose_rows(lookup, &slow, error));
    status result = lookup->downloaded
                        ? download_table(discovery, &slow, &moved, &lookup->table, error)
                        : query_rows(lookup, &slow, &moved, error);
    lookup->heard = discovery->late & ~slow;
    *sequel = result == ERR_CORRUPT ? SEQUEL_NONE : moved ? SEQUEL_AGAIN : SEQUEL_WIDEN;
    return result;
}

static status sift_download(struct lookup *lookup, struct error *error)
{
    const struct manifest *manifest = lookup->discovery.manifest;
    const uint64_t *wanted = (const uint64_t *)(void *)lookup->wanted.data;
    for (size_t position = 0; position < lookup->count * manifest->fetched; position++) {
        TRY(observer_poll(lookup->discovery.home->observer, error));
        TRY(sift_row(lookup, position,
                     lookup->table.data + wanted[position] * manifest->shape.row_bytes, error));
    }
    return OK;
}

/* Sets `*again` if a failure may be owed to a new version coming into service. */
static status attempt(struct lookup *lookup, bool *again, struct error *error)
{
    struct discovery *discovery = &lookup->discovery;
    status result = discovery_refresh(discovery, error);
    while (result == OK) {
        enum sequel sequel = SEQUEL_WIDEN;
        result = fetch_rows(lookup, &sequel, error);
        *again = sequel == SEQUEL_AGAIN;
        if (result == OK || sequel != SEQUEL_WIDEN)
            return result;
        TRY(observer_poll(discovery->home->observer, error));
        bool helps = false;
        status widened = discovery_widen(discovery, &helps, error);
        if (widened == OK && !helps)
            return result;
        result = widened;
    }
    *again = discovery->unsettled;
    return result;
}

static status look_up(ismr *client, const char *table, const char *const *keys, size_t count,
                      ismr_match_fn *callback, void *context, struct error *error)
{
    if (!table || (count > 0 && !keys))
        return FAIL(error, ERR_INVALID, "a lookup needs a table and keys");
    SCOPED(lookup_end) struct lookup *lookup = scoped_calloc(1, sizeof *lookup);
    if (!lookup)
        return FAIL_MEMORY(error);
    struct discovery *discovery = &lookup->discovery;
    lookup->asked = keys;
    lookup->count = count;
    uint64_t published;
    TRY(table_resolve(&client->home, table, &lookup->descriptor, &published, error));
    discovery_init(discovery, &client->home, &lookup->descriptor, published);
    if (count == 0)
        return OK;
    lookup->keys = calloc(count, sizeof *lookup->keys);
    if (!lookup->keys)
        return FAIL_MEMORY(error);
    TRY(normalise(lookup, false, error));

    status result;
    for (unsigned attempts = 1;; attempts++) {
        bool again = false;
        result = attempt(lookup, &again, error);
        if (result == OK || !again || attempts == MAX_ATTEMPTS)
            break;
        TRY(observer_poll(&client->observer, error));
        usleep(PAUSE_MS * 1000U << (attempts - 1));
    }
    discovery_report(discovery, lookup->heard);
    TRY(result);
    /* Hang up first, so that daemons can neither time the caller's work on the matches nor see a
     * refusal that depends on a key. */
    discovery_hang_up(discovery);
    if (lookup->downloaded)
        TRY(sift_download(lookup, error));
    if (lookup->unsifted.status != OK) {
        *error = lookup->unsifted;
        return error->status;
    }
    TRY(matches_check_doubts(&lookup->matches, discovery->manifest, &client->observer, error));
    TRY(matches_report(&lookup->matches, discovery->manifest, keys, callback, context, error));
    return matches_check_skipped(&lookup->matches, &client->observer, error);
}

ismr_result ismr_lookup(ismr *client, const char *table, const char *const *keys, size_t count,
                        ismr_match_fn *callback, void *context)
{
    return handle_finish(client,
                         look_up(client, table, keys, count, callback, context, &client->error));
}
