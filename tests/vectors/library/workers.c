#include "tests/vectors/library/workers.h"

#include <sodium.h>

#include "common/net/message.h"
#include "daemon/storage/portions.h"
#include "daemon/storage/run_tags.h"
#include "daemon/workers/link.h"

struct output {
    json_t *out;
    const char *name;
};

static void post(void *context, const char *subject, const uint8_t *data, size_t size)
{
    (void)subject;
    const struct output *output = context;
    put_bytes(output->out, output->name, data, size);
}

static status get_envelope(const json_t *in, const char *name, Ismr__Envelope **envelope,
                           struct error *error)
{
    struct buffer bytes = get_bytes(in, name);
    return envelope_unpack(envelope, bytes.data, bytes.size, error);
}

static status worker_session(const json_t *in, json_t *out, struct error *error)
{
    struct signer signer;
    struct output output = {out, "greeting"};
    SCOPED(link_close) struct link link = {.self = &signer, .post = post, .context = &output};
    signer_init(&signer, get_exactly(in, "worker_seed", 32));
    link_begin(&link, get_exactly(in, "daemon", KEY_BYTES), get_number(in, "name"),
               get_exactly(in, "inbox", INBOX_BYTES));
    memcpy(link.secret, get_exactly(in, "secret", sizeof link.secret), sizeof link.secret);
    crypto_scalarmult_base(link.session, link.secret);
    link_greet(&link);

    SCOPED(message_release) Ismr__Envelope *consent = NULL;
    SCOPED(message_release) Ismr__Envelope *piece = NULL;
    SCOPED(message_release) Ismr__Letter *letter = NULL;
    SCOPED(buffer_free) struct buffer packed = {0};
    TRY(get_envelope(in, "consent", &consent, error));
    TRY(get_envelope(in, "piece", &piece, error));
    if (!link_take_consent(&link, consent))
        return FAIL(error, ERR_DENIED, "the daemon has not consented");
    if (link_receive(&link, piece, &letter, error) != OK)
        return error->status = ERR_CORRUPT;
    insist(letter, "a whole letter");
    TRY(message_pack(&letter->base, &packed, error));
    put_bytes(out, "letter", packed.data, packed.size);

    uint8_t offer[OFFER_BYTES];
    memcpy(offer, get_exactly(in, "offered", KEY_BYTES), KEY_BYTES);
    link_sign_offer(&link, get_number(in, "task"), offer);
    put_bytes(out, "offer", offer, sizeof offer);
    output.name = "farewell";
    link_say_farewell(&link);
    return OK;
}

static status portion(const json_t *in, json_t *out, struct error *error)
{
    struct layout layout = layout_make(get_number(in, "slot_bytes"));
    struct buffer runs = get_bytes(in, "runs");
    SCOPED(tagger_close) struct tagger tagger = {0};
    uint8_t checksum[RUN_CHECKSUM_BYTES] = {0};
    for (size_t i = 0; i < runs.size / layout.run_bytes; i++) {
        struct run run = {.number = get_number(in, "first_run") + i};
        TRY(run_tag(&layout, get_exactly(in, "checksum_key", CHECKSUM_KEY_BYTES), &tagger,
                    runs.data + i * layout.run_bytes, &run, error));
        checksum_add_run(checksum, &run);
    }
    put_bytes(out, "checksum", checksum, sizeof checksum);
    return OK;
}

const struct section worker_sections[] = {
    {"worker_session", worker_session},
    {"portion", portion},
    {0},
};
