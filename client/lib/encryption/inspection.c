#include "client/lib/encryption/inspection.h"

#include <stdlib.h>

#include <sodium.h>

/* One copy of the slots in hand. Its buffers are made when first needed. */
struct copy {
    struct served served;
    const struct slot *
        *opened; /* for each slot: in `slots`, in an equal copy's, or NULL if it was not served */
    uint8_t *verdicts;
    struct slot *slots; /* those that were decrypted for this copy */
    struct buffer plain, parts;
};

struct inspection {
    struct memory *memory;
    struct trust *trust;
    struct expectation *expectation;
    struct ue_client *cipher[2]; /* indexed by `latest` */
    size_t capacity;

    uint64_t first;
    size_t count;
    struct extent *extents, *extents_end; /* those that lie wholly in these slots */
    struct buffer parts;                  /* of those extents, in order, without their hashes */
    size_t *first_part;                   /* for each slot, and one more for the end */
    uint32_t present;                     /* the entries of `copies` in use */
    struct copy copies[MAX_SERVERS];      /* indexed by the first of the daemons that served it */
};

size_t inspection_capacity(const struct record *record, uint64_t needed)
{
    size_t group = group_slots(slot_capacity(record));
    return max64(1, min64(needed, max64(batch_slots(record), group)));
}

status inspection_open(struct inspection **inspection, struct memory *memory, struct trust *trust,
                       struct expectation *expectation, size_t capacity, struct error *error)
{
    struct inspection *made = *inspection = calloc(1, sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    made->memory = memory;
    made->trust = trust;
    made->expectation = expectation;
    made->capacity = capacity;
    made->first_part = calloc(capacity + 1, sizeof *made->first_part);
    return made->first_part ? OK : FAIL_MEMORY(error);
}

void inspection_close(struct inspection **inspection)
{
    struct inspection *closing = *inspection;
    if (!closing)
        return;
    /* These come first, since they wait for any threads that still decrypt into the copies. */
    ue_client_close(&closing->cipher[0]);
    ue_client_close(&closing->cipher[1]);
    for (unsigned i = 0; i < MAX_SERVERS; i++) {
        struct copy *copy = &closing->copies[i];
        free(copy->opened);
        free(copy->verdicts);
        free(copy->slots);
        buffer_free(&copy->plain);
        buffer_free(&copy->parts);
    }
    buffer_free(&closing->parts);
    free(closing->first_part);
    free(closing);
    *inspection = NULL;
}

/* The slots of one extent, counted from the first in hand, and the number of its first part. */
struct place {
    size_t first, end, part;
};

/* Moves `place`, which starts as zeros, on to the next extent. */
static void place_next(const struct inspection *inspection, struct place *place,
                       const struct extent *extent)
{
    size_t capacity = inspection->expectation->capacity;
    place->part += place->end - place->first;
    place->first = extent_first_slot(extent, capacity) - inspection->first;
    place->end = extent_end_slot(extent, capacity) - inspection->first;
}

static status list_parts(struct inspection *inspection, struct error *error)
{
    const struct expectation *expectation = inspection->expectation;
    size_t capacity = expectation->capacity;
    struct extent *extent = expectation_from(expectation, inspection->first);
    const struct extent *end = expectation_end(expectation);
    extent += extent < end && extent_first_slot(extent, capacity) < inspection->first;
    inspection->extents = extent;
    for (struct place place = {0};
         extent < end && extent_end_slot(extent, capacity) <= inspection->first + inspection->count;
         extent++) {
        place_next(inspection, &place, extent);
        for (size_t i = place.first; i < place.end; i++) {
            uint64_t start = (inspection->first + i) * capacity;
            struct part part = {.offset = max64(extent->position, start) - start};
            part.length = min64(extent->position + extent->length - start, capacity) - part.offset;
            TRY(buffer_append(&inspection->parts, &part, sizeof part, error));
            inspection->first_part[i + 1]++;
        }
    }
    inspection->extents_end = extent;
    for (size_t i = 0; i < inspection->count; i++)
        inspection->first_part[i + 1] += inspection->first_part[i];
    return OK;
}

status inspection_begin(struct inspection *inspection, uint64_t first, size_t count,
                        struct error *error)
{
    inspection->first = first;
    inspection->count = count;
    inspection->present = 0;
    inspection->parts.size = 0;
    memset(inspection->first_part, 0, (count + 1) * sizeof *inspection->first_part);
    return inspection->expectation ? list_parts(inspection, error) : OK;
}

struct served served_by(const struct survey *survey, unsigned daemon, const uint8_t *slots,
                        size_t count)
{
    const struct replica *replica = &survey->replica[daemon];
    return (struct served){.daemons = bit(daemon),
                           .latest = replica->report->state->revision->epoch ==
                                     replicas_revision(survey->replicas, true).epoch,
                           .outdated = replica->standing == STANDING_STALE,
                           .plain = true,
                           .slots = slots,
                           .count = count};
}

static status ready_copy(struct inspection *inspection, struct copy *copy, struct error *error)
{
    const struct record *record = &inspection->memory->record;
    if (!inspection->cipher[copy->served.latest])
        TRY(ue_client_open(&inspection->cipher[copy->served.latest], record, copy->served.latest,
                           error));
    if (!copy->slots) {
        copy->opened = calloc(inspection->capacity, sizeof(const struct slot *));
        copy->verdicts = calloc(inspection->capacity, 1);
        copy->slots = calloc(inspection->capacity, sizeof *copy->slots);
    }
    if (!copy->opened || !copy->verdicts || !copy->slots)
        return FAIL_MEMORY(error);
    copy->parts.size = 0;
    TRY(buffer_append(&copy->parts, inspection->parts.data, inspection->parts.size, error));
    return buffer_reserve(&copy->plain, inspection->capacity * record->store.plain_bytes, error);
}

/* The slot as opened for an earlier copy that has the same bytes, or NULL. */
static const struct slot *find_equal(const struct inspection *inspection, size_t index,
                                     const struct served *served)
{
    size_t slot_bytes = inspection->memory->record.now.slot_bytes;
    FOR_PEERS (other, inspection->present) {
        const struct copy *copy = &inspection->copies[other];
        const struct slot *slot = copy->opened[index];
        if (slot && copy->served.latest == served->latest &&
            memcmp(slot->cipher, served->slots + index * slot_bytes, slot_bytes) == 0)
            return slot;
    }
    return NULL;
}

/* A daemon knows where the zeros lie, so the time spent on a private read must not depend on them.
 */
static const uint8_t *find_decoy(const struct served *served, size_t slot_bytes)
{
    for (size_t i = 0; i < served->count && !served->plain; i++)
        if (!is_filled(served->slots + i * slot_bytes, slot_bytes, 0))
            return served->slots + i * slot_bytes;
    return NULL;
}

status inspection_start_adding(struct inspection *inspection, struct served served,
                               struct error *error)
{
    const struct record *record = &inspection->memory->record;
    unsigned number = served.daemons ? (unsigned)__builtin_ctz(served.daemons) : 0;
    struct copy *copy = &inspection->copies[number];
    copy->served = served;
    TRY(ready_copy(inspection, copy, error));

    size_t fresh = 0, slot_bytes = record->now.slot_bytes;
    const uint8_t *decoy = find_decoy(&served, slot_bytes);
    memset(copy->opened, 0, inspection->count * sizeof(const struct slot *));
    for (size_t i = 0; i < served.count; i++) {
        const uint8_t *cipher = served.slots + i * slot_bytes;
        /* In a private read this is a failure like any other. Otherwise a daemon could spoil a slot
         * as often as it liked, to see whether that is the one that is read. */
        if (served.plain && is_filled(cipher, slot_bytes, SPOILT_BYTE)) {
            inspection->trust->rotten |= served.daemons;
            continue;
        }
        if ((copy->opened[i] = find_equal(inspection, i, &served)))
            continue;
        copy->slots[fresh] =
            (struct slot){.index = inspection->first + i,
                          .plain = copy->plain.data + i * record->store.plain_bytes,
                          .cipher = (uint8_t *)cipher,
                          .vacant = is_filled(cipher, slot_bytes, 0),
                          .decoy = decoy,
                          .parts = (struct part *)copy->parts.data + inspection->first_part[i],
                          .part_count = inspection->first_part[i + 1] - inspection->first_part[i]};
        copy->opened[i] = &copy->slots[fresh++];
    }
    inspection->present |= bit(number);
    inspection->trust->consulted |= served.daemons;
    return ue_client_decrypt(inspection->cipher[served.latest], copy->slots, fresh, error);
}

status inspection_await(struct inspection *inspection, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(inspection->cipher); i++)
        if (inspection->cipher[i])
            TRY(ue_client_await(inspection->cipher[i], error));
    return OK;
}

status inspection_add(struct inspection *inspection, struct served served, struct error *error)
{
    TRY(inspection_start_adding(inspection, served, error));
    return inspection_await(inspection, error);
}

bool inspection_is_rotten(const struct inspection *inspection, unsigned daemon)
{
    const struct copy *copy = &inspection->copies[daemon];
    for (size_t i = 0; i < copy->served.count; i++)
        if (!copy->opened[i])
            return true;
    return false;
}

/* The verdict on all but the hashes. */
static enum verdict judge_slot(const struct expectation *expectation, const struct slot *slot)
{
    if (!slot || slot->verdict == VERDICT_BAD)
        return VERDICT_BAD;
    if (!expectation)
        return slot->vacant ? VERDICT_BAD : slot->verdict;
    uint64_t stamp = spans_stamp(&expectation->slots, slot->index);
    if (slot->vacant !=
        (!stamp && expectation->discards && slot->index >= expectation->first_vacant))
        return VERDICT_BAD;
    if (slot->vacant)
        return VERDICT_GOOD;
    bool right =
        stamp ? slot->stamp == stamp : slot->stamp == expectation->empty_stamp && slot->length == 0;
    return right ? slot->verdict : VERDICT_BAD;
}

const struct slot *inspection_best(const struct inspection *inspection, size_t index)
{
    const struct slot *best = NULL;
    uint8_t verdict = VERDICT_BAD;
    FOR_PEERS (number, inspection->present) {
        const struct copy *copy = &inspection->copies[number];
        if (copy->verdicts[index] > verdict) {
            best = copy->opened[index];
            verdict = copy->verdicts[index];
        }
    }
    return best;
}

static const uint8_t *part_hash(const struct inspection *inspection, const struct slot *slot,
                                struct place place, size_t index)
{
    return slot->parts[place.part + index - place.first - inspection->first_part[index]].hash;
}

/* One way to put an extent together. */
struct candidate {
    bool complete; /* all of it comes from one copy */
    uint8_t hash[SHA256_BYTES];
};

/* Takes each part from `preferred`, unless that is NULL or its slot is bad, and otherwise from the
 * best copy. False if some slot is bad in every copy. */
static bool assemble(const struct inspection *inspection, const struct copy *preferred,
                     struct place place, struct part_hashes *parts, struct candidate *candidate)
{
    parts->count = 0;
    candidate->complete = true;
    for (size_t i = place.first; i < place.end; i++) {
        bool own = preferred && preferred->verdicts[i] != VERDICT_BAD;
        const struct slot *slot = own ? preferred->opened[i] : inspection_best(inspection, i);
        if (!slot)
            return false;
        candidate->complete &= own;
        part_hashes_add(parts, part_hash(inspection, slot, place, i));
    }
    part_hashes_join(parts, candidate->hash);
    return true;
}

static bool same_hash(const uint8_t *a, const uint8_t *b)
{
    return crypto_verify_32(a, b) == 0;
}

/* For an extent with no pin, the content that more copies have than any other; -1 in a tie. */
static int vote(uint32_t present, const struct candidate *candidates)
{
    int winner = -1;
    unsigned most = 0;
    bool tied = false;
    FOR_PEERS (number, present) {
        unsigned votes = 0;
        FOR_PEERS (other, present)
            votes += candidates[other].complete &&
                     same_hash(candidates[other].hash, candidates[number].hash);
        if (winner < 0 || votes > most) {
            winner = (int)number;
            most = votes;
            tied = false;
        } else if (votes == most && !same_hash(candidates[winner].hash, candidates[number].hash)) {
            tied = true;
        }
    }
    return tied ? -1 : winner;
}

/* Fails the slots whose parts are not the extent's. If no copy leads to the right hash, nothing
 * shows which of its slots are forged, and they all fail. */
static void judge_extent(struct inspection *inspection, const struct extent *extent,
                         struct place place)
{
    struct candidate candidates[MAX_SERVERS];
    struct part_hashes parts;
    int winner = -1;
    FOR_PEERS (number, inspection->present) {
        if (!assemble(inspection, &inspection->copies[number], place, &parts, &candidates[number]))
            return;
        if (extent->pin == PIN_SET && same_hash(candidates[number].hash, extent->hash)) {
            winner = (int)number;
            break;
        }
    }
    if (extent->pin == PIN_NONE && (winner = vote(inspection->present, candidates)) >= 0)
        assemble(inspection, &inspection->copies[winner], place, &parts, &candidates[winner]);

    FOR_PEERS (number, inspection->present) {
        struct copy *copy = &inspection->copies[number];
        for (size_t i = place.first; i < place.end; i++)
            if (copy->verdicts[i] != VERDICT_BAD &&
                (winner < 0 || !same_hash(part_hash(inspection, copy->opened[i], place, i),
                                          parts.hashes[i - place.first])))
                copy->verdicts[i] = VERDICT_BAD;
    }
}

enum verdict inspection_judge(struct inspection *inspection)
{
    FOR_PEERS (number, inspection->present) {
        struct copy *copy = &inspection->copies[number];
        for (size_t i = 0; i < inspection->count; i++)
            copy->verdicts[i] = (uint8_t)judge_slot(inspection->expectation, copy->opened[i]);
    }
    struct place place = {0};
    for (struct extent *extent = inspection->extents; extent != inspection->extents_end; extent++) {
        place_next(inspection, &place, extent);
        if (extent->pin != PIN_LOST)
            judge_extent(inspection, extent, place);
    }

    FOR_PEERS (number, inspection->present) {
        const struct copy *copy = &inspection->copies[number];
        uint64_t worst = VERDICT_GOOD;
        for (size_t i = 0; i < copy->served.count; i++)
            if (copy->opened[i])
                worst = min64(worst,
                              copy->served.outdated ? copy->opened[i]->verdict : copy->verdicts[i]);
        trust_report(inspection->trust, inspection->memory, copy->served.daemons,
                     (enum verdict)worst);
    }

    uint64_t overall = VERDICT_GOOD;
    for (size_t i = 0; i < inspection->count; i++) {
        const struct slot *best = inspection_best(inspection, i);
        overall = min64(overall, best ? best->verdict : VERDICT_BAD);
    }
    return (enum verdict)overall;
}

enum verdict inspection_verdict(const struct inspection *inspection, unsigned daemon, size_t index)
{
    return (enum verdict)inspection->copies[daemon].verdicts[index];
}

uint32_t inspection_equals(const struct inspection *inspection, unsigned daemon, size_t index)
{
    uint32_t equals = 0;
    FOR_PEERS (other, inspection->present)
        if (inspection->copies[other].opened[index] == inspection->copies[daemon].opened[index])
            equals |= bit(other);
    return equals;
}

void inspection_pin(struct inspection *inspection)
{
    struct place place = {0};
    for (struct extent *extent = inspection->extents; extent != inspection->extents_end; extent++) {
        struct part_hashes parts;
        struct candidate best;
        place_next(inspection, &place, extent);
        if (extent->pin == PIN_LOST || !assemble(inspection, NULL, place, &parts, &best)) {
            extent->pin = PIN_LOST;
        } else {
            extent->pin = PIN_SET;
            memcpy(extent->hash, best.hash, SHA256_BYTES);
        }
    }
}
