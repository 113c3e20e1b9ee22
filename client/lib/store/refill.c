#include "client/lib/store/refill.h"

#include <sodium.h>

#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/staging.h"
#include "client/lib/store/store_scan.h"
#include "common/base/scope.h"
#include "common/net/message.h"

/* A label is the format, the cursor, and the two revisions, each a version and a head. */
enum {
    LABEL_FORMAT = 2,
    MARK_BYTES = 8 + ID_BYTES,
    LABEL_BYTES = 1 + 8 + 2 * MARK_BYTES
};

/* A revision whose slots a replica has. Version 0 means that it has none. */
struct mark {
    uint64_t version;
    uint8_t head[ID_BYTES];
};

/* What a replica holds. */
struct holding {
    bool usable; /* it has slots of the right size and epoch, so it can be changed in place */
    bool irreplaceable; /* it is under a key that is still kept, so it may go only all at once */
    uint64_t cursor;
    struct mark below, above; /* of its slots before the cursor, and of the rest */
};

struct copy {
    struct store *store;
    unsigned source;
    uint32_t targets;
    struct holding holding;
    struct staging staging;
    struct store_scan scan;
    uint64_t staged; /* slots since the last commit */
};

static void copy_free(struct copy *copy)
{
    store_scan_free(&copy->scan);
    staging_close(&copy->staging);
}

uint32_t refill_too_old(const struct memory *memory)
{
    return memory->record.now.discards
               ? ~peers_with(memory->replicas.peers, ISMR__FEATURE__FEATURE_DISCARD)
               : 0;
}

/* A mark counts only if the store has come from that revision, and not been written afresh since.
 */
static struct mark check_mark(const struct store *store, uint64_t version, ProtobufCBinaryData head)
{
    struct mark mark = {0};
    if (version > 0 && version >= store->directory.rewritten && head.len == ID_BYTES &&
        record_has_ancestor(&store->memory->record, version, head)) {
        mark.version = version;
        memcpy(mark.head, head.data, ID_BYTES);
    }
    return mark;
}

static struct mark load_mark(const struct store *store, const uint8_t *from)
{
    return check_mark(store, load64(from), message_bytes(from + 8, ID_BYTES));
}

static void store_mark(uint8_t *to, uint64_t version, const uint8_t head[ID_BYTES])
{
    store64(to, version);
    memcpy(to + 8, head, ID_BYTES);
}

static struct holding find_holding(const struct store *store, unsigned daemon, bool whole)
{
    const struct memory *memory = store->memory;
    const struct replica *replica = &memory->survey.replica[daemon];
    const Ismr__Status *report = replica->report;
    struct holding holding = {0};
    if (!report || report_is_paused(report) || replica->standing == STANDING_DAMAGED ||
        !report->settings || report->settings->slot_bytes != memory->record.now.slot_bytes)
        return holding;
    const Ismr__Revision *at = report->state->revision;
    ProtobufCBinaryData label = report->state->label;
    holding.usable = at->epoch == replicas_revision(&memory->replicas, true).epoch;
    holding.irreplaceable = !holding.usable && at->epoch == memory->record.epoch;
    if (holding.usable && at->version == 0 && label.len == LABEL_BYTES &&
        label.data[0] == LABEL_FORMAT) {
        holding.below = load_mark(store, label.data + 9);
        holding.above = load_mark(store, label.data + 9 + MARK_BYTES);
        holding.cursor = holding.below.version > 0 ? load64(label.data + 1) : 0;
    } else if (holding.usable) {
        holding.above = check_mark(store, at->version, at->head);
    }
    if (whole || holding.cursor > MAX_SLOTS)
        holding.above = (struct mark){0};
    holding.cursor = holding.cursor > MAX_SLOTS ? 0 : holding.cursor;
    return holding;
}

static bool is_same_holding(const struct holding *a, const struct holding *b)
{
    return a->usable == b->usable && a->irreplaceable == b->irreplaceable &&
           a->cursor == b->cursor && a->below.version == b->below.version &&
           a->above.version == b->above.version;
}

/* Fills the scan's expectation, and `needed` with the slots that the targets lack. */
static status list_needed(struct copy *copy, struct spans *needed, struct error *error)
{
    struct store *store = copy->store;
    const struct holding *holding = &copy->holding;
    const struct snapshot *now = &store->memory->record.now;
    struct expectation *expectation = &copy->scan.expectation;
    *expectation = store_expect_nothing(store);
    TRY(directory_all_extents(&store->directory, holding->above.version, expectation, error));
    for (const struct extent *extent = expectation_from(expectation, 0);
         extent < expectation_end(expectation); extent++) {
        struct span slots = extent_slots(extent, expectation->capacity);
        if (slots.first >= holding->cursor || extent->version > holding->below.version)
            TRY(spans_add(needed, slots, error));
    }
    /* An array's unwritten slots are ciphertexts too. */
    uint64_t array_slots = store->memory->record.store.array_slots;
    if (holding->above.version == 0 && holding->cursor < array_slots)
        TRY(spans_add(needed, (struct span){holding->cursor, array_slots - holding->cursor, 1},
                      error));
    spans_tidy(needed);
    if (now->discards)
        return OK;
    /* So are the free slots here, and nothing says when each was overwritten. */
    SCOPED(spans_free) struct spans free_slots = {0};
    TRY(spans_add(&free_slots, (struct span){0, now->slots, 1}, error));
    TRY(spans_subtract(&free_slots, &store->directory.occupied, error));
    return spans_unite(needed, &free_slots, error);
}

static status discard_free_slots(struct copy *copy, struct error *error)
{
    const struct spans *occupied = &copy->store->directory.occupied;
    SCOPED(buffer_free) struct buffer discards = {0};
    for (uint64_t i = 0, end = 0; i < spans_size(occupied); i++) {
        struct span span = spans_data(occupied)[i];
        TRY(buffer_append_varint(&discards, end, error));
        TRY(buffer_append_varint(&discards, span.first - end, error));
        end = span.first + span.count;
        if (discards.size >= DISCARDS_BYTES || i + 1 == spans_size(occupied)) {
            TRY(staging_zero(&copy->staging, &discards, error));
            discards.size = 0;
        }
    }
    return OK;
}

/* A change in place writes only authentic slots, so however it ends, it costs a replica nothing
 * that a repair could have used. An empty replica is the cleaner start where one change will do. */
static status begin_first(struct copy *copy, uint64_t needed, struct error *error)
{
    struct memory *memory = copy->store->memory;
    const struct holding *holding = &copy->holding;
    bool keeps = holding->cursor > 0 || holding->above.version > 0;
    bool in_place =
        holding->usable && (keeps || needed * memory->record.now.slot_bytes > CHECKPOINT_BYTES);
    staging_open(&copy->staging, &memory->replicas, memory->record.now.slot_bytes);
    if (!in_place)
        return staging_begin(&copy->staging, copy->targets, NULL, true, error);
    FOR_PEERS (daemon, copy->targets)
        TRY(staging_begin(&copy->staging, bit(daemon),
                          memory->survey.replica[daemon].report->state->revision, false, error));
    return memory->record.now.discards ? discard_free_slots(copy, error) : OK;
}

/* Commits the slots before `cursor`, and begins the next change. */
static status checkpoint(struct copy *copy, uint64_t cursor, struct error *error)
{
    struct memory *memory = copy->store->memory;
    const struct snapshot *now = &memory->record.now;
    uint8_t label[LABEL_BYTES] = {LABEL_FORMAT};
    store64(label + 1, cursor);
    store_mark(label + 9, now->version, now->head);
    store_mark(label + 9 + MARK_BYTES, copy->holding.above.version, copy->holding.above.head);
    struct snapshot partial = {.slots = now->slots, .label = {label, sizeof label, 0}};
    memcpy(partial.head, copy->staging.id, ID_BYTES);
    TRY(staging_prepare(&copy->staging, &partial, error));
    TRY(staging_commit(&copy->staging, NULL, error));
    staging_close(&copy->staging);

    Ismr__Revision at = replicas_revision(&memory->replicas, true);
    at.version = 0;
    at.head = message_bytes(partial.head, ID_BYTES);
    copy->staged = 0;
    staging_open(&copy->staging, &memory->replicas, now->slot_bytes);
    return staging_begin(&copy->staging, copy->targets, &at, false, error);
}

/* Sends the source's bytes whatever their verdict, so that where it first failed does not show.
 * They are committed only while it has proved sound. */
static status send_stretch(void *context, const struct stretch *stretch, struct error *error)
{
    struct copy *copy = context;
    uint64_t slot_bytes = copy->store->memory->record.now.slot_bytes;
    TRY(staging_write(&copy->staging, copy->targets, stretch->first, stretch->slots[copy->source],
                      stretch->count, error));
    copy->staged += stretch->count;
    bool due = copy->staged * slot_bytes >= CHECKPOINT_BYTES && !copy->holding.irreplaceable;
    return due && trust_is_sound(&copy->store->trust, copy->source)
               ? checkpoint(copy, stretch->first + stretch->count, error)
               : OK;
}

static status run_copy(struct copy *copy, struct refill *refill, struct error *error)
{
    struct store *store = copy->store;
    SCOPED(spans_free) struct spans needed = {0};
    copy->scan = (struct store_scan){.take = send_stretch, .context = copy, .just = &needed};
    TRY(list_needed(copy, &needed, error));
    TRY(begin_first(copy, spans_total(&needed), error));
    status result = store_scan_run(&copy->scan, store, bit(copy->source), "copying", error);
    if (store->memory->survey.replica[copy->source].standing != STANDING_OK)
        return observer_poll(store->memory->observer, error);
    if (result != OK || !trust_is_sound(&store->trust, copy->source))
        return result;
    TRY(staging_prepare(&copy->staging, &store->memory->record.now, error));
    TRY(staging_commit(&copy->staging, NULL, error));
    refill->done |= copy->targets;
    FOR_PEERS (daemon, copy->targets)
        refill->copied[daemon] += spans_total(&needed);
    return OK;
}

/* Copies to the first of the targets that are left, and to any that hold the same. */
static status copy_to_some(struct store *store, unsigned source, struct refill *refill,
                           struct error *error)
{
    SCOPED(copy_free) struct copy copy = {.store = store, .source = source};
    FOR_PEERS (daemon, refill->targets & ~refill->done) {
        struct holding holding = find_holding(store, daemon, refill->whole & bit(daemon));
        if (!copy.targets)
            copy.holding = holding;
        copy.targets |= is_same_holding(&holding, &copy.holding) ? bit(daemon) : 0;
    }
    TRY(run_copy(&copy, refill, error));
    staging_close(&copy.staging);
    survey_ask(&store->memory->survey, copy.targets);
    return catch_up_wait(store->memory, EVERY_DAEMON, error);
}

static bool can_serve(const struct store *store, unsigned daemon)
{
    return trust_is_sound(&store->trust, daemon) &&
           store->memory->survey.replica[daemon].standing == STANDING_OK;
}

status refill_from(struct store *store, unsigned source, struct refill *refill, struct error *error)
{
    TRY(store_load_directory(store, error));
    while ((refill->targets & ~refill->done) && can_serve(store, source))
        TRY(copy_to_some(store, source, refill, error));
    return OK;
}

status refill_from_any(struct store *store, struct refill *refill, struct error *error)
{
    const struct memory *memory = store->memory;
    uint32_t sources = survey_select(&memory->survey, STANDING_OK);
    /* A daemon that is being replaced may be the one at fault, so it is the last resort. */
    if (sources & first_bits(memory->record.server_count))
        sources &= first_bits(memory->record.server_count);
    FOR_PEERS (source, sources)
        if (!(memory->record.distrust.suspects & bit(source)))
            TRY(refill_from(store, source, refill, error));
    return OK;
}

status refill_lagging(struct memory *memory, uint32_t daemons, struct error *error)
{
    SCOPED(store_close) struct store store = {.memory = memory};
    const struct record *record = &memory->record;
    struct refill refill = {.targets =
                                daemons & ~record->distrust.suspects & ~refill_too_old(memory)};
    if (refill.targets)
        TRY(refill_from_any(&store, &refill, error));
    FOR_PEERS (daemon, refill.done)
        observer_notice(memory->observer, "%s was behind, and now has '%s' up to date",
                        record->servers[daemon].text, record->name);
    return OK;
}
