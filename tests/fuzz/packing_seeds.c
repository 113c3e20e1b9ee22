#include "tests/fuzz/packing_seeds.h"

#include "common/net/message.h"
#include "common/pir/pir.h"
#include "proto/wire.pb-c.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/requests.h"
#include "tests/fuzz/seeds.h"

#define SLOT_BYTES 8
#define SLOTS 12

struct story {
    struct buffer input;
    uint8_t haste; /* added to the control bytes of Pack and Query */
    Ismr__Packing packing;
    Ismr__Revision at;
    uint8_t change[ID_BYTES];
};

static void tell(struct story *story, uint8_t control, Ismr__Request body)
{
    static const uint8_t id[ID_BYTES] = {7};
    struct error error;
    SCOPED(buffer_free) struct buffer packed = {0};
    body.base = ((Ismr__Request)ISMR__REQUEST__INIT).base;
    body.protocol = PROTOCOL_VERSION;
    body.memory = message_bytes(id, ID_BYTES);
    MUST(message_pack(&body.base, &packed, &error));
    piece_append(&story->input, control, packed.data, packed.size);
}

static void pack(struct story *story, bool of_change)
{
    Ismr__Pack body = ISMR__PACK__INIT;
    body.change = message_bytes(story->change, of_change ? ID_BYTES : 0);
    tell(story, BY_OWNER | story->haste,
         (Ismr__Request){.body_case = ISMR__REQUEST__BODY_PACK, .pack = &body});
}

/* Takes the table to its next version, with `written` slots. */
static void change(struct story *story, bool replace, size_t written)
{
    static const uint8_t slots[SLOTS * SLOT_BYTES] = {1, 2, 3};
    ProtobufCBinaryData id = message_bytes(story->change, ID_BYTES);
    story->change[0]++;
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    settings.kind = ISMR__KIND__KIND_TABLE;
    settings.slot_bytes = SLOT_BYTES;
    Ismr__Begin begin = ISMR__BEGIN__INIT;
    begin.change = id;
    begin.replace = replace ? &settings : NULL;
    begin.at = replace ? NULL : &story->at;
    tell(story, BY_OWNER, (Ismr__Request){.body_case = ISMR__REQUEST__BODY_BEGIN, .begin = &begin});

    Ismr__Write write = ISMR__WRITE__INIT;
    write.change = id;
    write.slots = message_bytes(slots, written * SLOT_BYTES);
    tell(story, BY_OWNER, (Ismr__Request){.body_case = ISMR__REQUEST__BODY_WRITE, .write = &write});

    story->at.version++;
    Ismr__State state = ISMR__STATE__INIT;
    state.revision = &story->at;
    state.slots = SLOTS;
    Ismr__Prepare prepare = ISMR__PREPARE__INIT;
    prepare.change = id;
    prepare.next = &state;
    prepare.packing = &story->packing;
    tell(story, BY_OWNER,
         (Ismr__Request){.body_case = ISMR__REQUEST__BODY_PREPARE, .prepare = &prepare});
    pack(story, true);

    Ismr__Commit commit = ISMR__COMMIT__INIT;
    commit.change = id;
    tell(story, BY_OWNER,
         (Ismr__Request){.body_case = ISMR__REQUEST__BODY_COMMIT, .commit = &commit});
}

static void query(struct story *story, uint8_t control)
{
    static const uint8_t zeros[32 * KIB];
    struct pir_shape shape = {
        .rows = SLOTS, .row_bytes = SLOT_BYTES, .batch = story->packing.batch};
    Ismr__Query body = ISMR__QUERY__INIT;
    body.at = &story->at;
    body.pir_scheme = PIR_RLWE;
    body.row_bytes = SLOT_BYTES;
    body.batch = shape.batch;
    body.count = 1;
    body.queries = message_bytes(zeros, pir_rlwe.query_bytes(&shape));
    tell(story, control | story->haste,
         (Ismr__Request){.body_case = ISMR__REQUEST__BODY_QUERY, .query = &body});
}

static void seed_story(unsigned batch, uint8_t haste)
{
    static const uint8_t head[ID_BYTES];
    struct story story = {
        .haste = haste, .packing = ISMR__PACKING__INIT, .at = ISMR__REVISION__INIT};
    story.packing.pir_scheme = PIR_RLWE;
    story.packing.batch = batch;
    story.at.epoch = 1;
    story.at.head = message_bytes(head, ID_BYTES);
    change(&story, true, SLOTS);
    query(&story, BY_ANYONE);
    change(&story, false, 0);
    query(&story, BY_STRANGER | THEN_RESTART);
    change(&story, false, 1);
    query(&story, BY_ANYONE);
    pack(&story, false);
    change(&story, true, 2);
    query(&story, BY_OWNER);
    Ismr__Destroy destroy = ISMR__DESTROY__INIT;
    tell(&story, BY_OWNER,
         (Ismr__Request){.body_case = ISMR__REQUEST__BODY_DESTROY, .destroy = &destroy});
    seed_write("requests", &story.input);
}

void seed_packings(void)
{
    seed_story(0, 0);
    seed_story(0, THEN_HURRY);
    seed_story(4, THEN_HURRY | THEN_STEP);
}
