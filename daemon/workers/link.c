#include "daemon/workers/link.h"

#include <sodium.h>
#include <stdio.h>

#include "common/base/scope.h"
#include "common/net/identity.h"
#include "common/net/message.h"

#define SEAL_BYTES crypto_aead_chacha20poly1305_ietf_ABYTES
#define NONCE_BYTES crypto_aead_chacha20poly1305_ietf_NPUBBYTES
/* What an envelope has room for, beside its other fields. */
#define PART_BYTES (BROKER_MESSAGE_BYTES - 128)

void subject_of_daemon(char subject[BROKER_SUBJECT_BYTES], const uint8_t key[KEY_BYTES])
{
    char text[KEY_TEXT_BYTES];
    key_format(text, key);
    snprintf(subject, BROKER_SUBJECT_BYTES, "ismr.daemon.%s", text);
}

void subject_of_worker(char subject[BROKER_SUBJECT_BYTES], const uint8_t inbox[INBOX_BYTES])
{
    char text[2 * INBOX_BYTES + 1];
    sodium_bin2hex(text, sizeof text, inbox, INBOX_BYTES);
    snprintf(subject, BROKER_SUBJECT_BYTES, "ismr.worker.%s", text);
}

status envelope_unpack(Ismr__Envelope **envelope, const uint8_t *data, size_t size,
                       struct error *error)
{
    if (size > BROKER_MESSAGE_BYTES)
        return FAIL(error, ERR_INVALID, "a message is too large");
    TRY(message_unpack(&ismr__envelope__descriptor, data, size, envelope, error));
    if ((*envelope)->format > LINK_FORMAT)
        return FAIL(error, ERR_DENIED,
                    "a message has format %u, from a newer ismrd; upgrade this one, which knows %d",
                    (*envelope)->format, LINK_FORMAT);
    if ((*envelope)->format != LINK_FORMAT || (*envelope)->session.len != KEY_BYTES)
        return FAIL(error, ERR_INVALID, "a message is no envelope");
    return OK;
}

static status post(const struct link *link, Ismr__Envelope *envelope, struct error *error)
{
    SCOPED(buffer_free) struct buffer bytes = {0};
    envelope->format = LINK_FORMAT;
    envelope->session = message_bytes(link->session, KEY_BYTES);
    TRY(message_pack(&envelope->base, &bytes, error));
    link->post(link->context, link->subject, bytes.data, bytes.size);
    return OK;
}

/* What is signed: a purpose, the session's facts, and a key and a number that the purpose adds. */
struct statement {
    char purpose[32];
    uint8_t daemon[KEY_BYTES], worker[KEY_BYTES], session[KEY_BYTES], inbox[INBOX_BYTES];
    uint8_t name[8], key[KEY_BYTES], number[8];
};

static struct statement statement_of(const struct link *link, const char *purpose,
                                     const uint8_t *key, uint64_t number)
{
    struct statement statement = {0};
    snprintf(statement.purpose, sizeof statement.purpose, "ismr worker %s", purpose);
    memcpy(statement.daemon, link->daemon, KEY_BYTES);
    memcpy(statement.worker, link->worker, KEY_BYTES);
    memcpy(statement.session, link->session, KEY_BYTES);
    memcpy(statement.inbox, link->inbox, INBOX_BYTES);
    store64(statement.name, link->name);
    if (key)
        memcpy(statement.key, key, KEY_BYTES);
    store64(statement.number, number);
    return statement;
}

static void sign(const struct link *link, struct statement statement, uint8_t *signature)
{
    crypto_sign_detached(signature, NULL, (uint8_t *)&statement, sizeof statement,
                         link->self->secret);
}

static bool is_signed(struct statement statement, ProtobufCBinaryData signature,
                      const uint8_t key[KEY_BYTES])
{
    return signature.len == crypto_sign_BYTES &&
           crypto_sign_verify_detached(signature.data, (uint8_t *)&statement, sizeof statement,
                                       key) == 0;
}

/* A greeting that is lost for want of memory is like one that the broker loses. */
static void post_greeting(const struct link *link, Ismr__Greeting *greeting,
                          struct statement statement)
{
    Ismr__Envelope envelope = ISMR__ENVELOPE__INIT;
    uint8_t signature[crypto_sign_BYTES];
    struct error ignored;
    sign(link, statement, signature);
    greeting->signature = message_bytes(signature, sizeof signature);
    envelope.greeting = greeting;
    ignore(post(link, &envelope, &ignored));
}

void link_begin(struct link *link, const uint8_t daemon[KEY_BYTES], uint64_t name,
                const uint8_t inbox[INBOX_BYTES])
{
    link_close(link);
    memcpy(link->daemon, daemon, KEY_BYTES);
    memcpy(link->worker, link->self->key, KEY_BYTES);
    memcpy(link->inbox, inbox, INBOX_BYTES);
    link->name = name;
    subject_of_daemon(link->subject, daemon);
    crypto_kx_keypair(link->session, link->secret);
}

void link_greet(const struct link *link)
{
    Ismr__Greeting greeting = ISMR__GREETING__INIT;
    greeting.worker = message_bytes(link->worker, KEY_BYTES);
    greeting.name = link->name;
    greeting.inbox = message_bytes(link->inbox, INBOX_BYTES);
    post_greeting(link, &greeting, statement_of(link, "greeting", NULL, 0));
}

bool link_take_consent(struct link *link, const Ismr__Envelope *envelope)
{
    const Ismr__Greeting *greeting = envelope->greeting;
    if (link->open || !greeting || greeting->consent.len != KEY_BYTES ||
        !is_signed(statement_of(link, "consent", greeting->consent.data, 0), greeting->signature,
                   link->daemon) ||
        crypto_kx_client_session_keys(link->receive_key, link->send_key, link->session,
                                      link->secret, greeting->consent.data) != 0)
        return false;
    sodium_memzero(link->secret, sizeof link->secret);
    return link->open = true;
}

bool link_take_greeting(struct link *link, const Ismr__Envelope *envelope)
{
    const Ismr__Greeting *greeting = envelope->greeting;
    if (!greeting || greeting->worker.len != KEY_BYTES || greeting->inbox.len != INBOX_BYTES)
        return false;
    memcpy(link->daemon, link->self->key, KEY_BYTES);
    memcpy(link->worker, greeting->worker.data, KEY_BYTES);
    memcpy(link->session, envelope->session.data, KEY_BYTES);
    memcpy(link->inbox, greeting->inbox.data, INBOX_BYTES);
    link->name = greeting->name;
    subject_of_worker(link->subject, link->inbox);
    return is_signed(statement_of(link, "greeting", NULL, 0), greeting->signature, link->worker);
}

bool link_consent(struct link *link)
{
    uint8_t key[KEY_BYTES];
    crypto_kx_keypair(key, link->secret);
    link->open = crypto_kx_server_session_keys(link->receive_key, link->send_key, key, link->secret,
                                               link->session) == 0;
    sodium_memzero(link->secret, sizeof link->secret);
    Ismr__Greeting greeting = ISMR__GREETING__INIT;
    greeting.consent = message_bytes(key, sizeof key);
    if (link->open)
        post_greeting(link, &greeting, statement_of(link, "consent", key, 0));
    return link->open;
}

status link_send(struct link *link, const Ismr__Letter *letter, struct error *error)
{
    SCOPED(buffer_free) struct buffer bytes = {0};
    SCOPED(buffer_free) struct buffer piece = {0};
    TRY(message_pack(&letter->base, &bytes, error));
    TRY(buffer_resize(&piece, min64(bytes.size, PART_BYTES) + 1 + SEAL_BYTES, error));
    for (size_t at = 0, size; at < bytes.size; at += size) {
        uint8_t nonce[NONCE_BYTES] = {0};
        size = min64(bytes.size - at, PART_BYTES);
        memcpy(piece.data, bytes.data + at, size);
        piece.data[size] = at + size == bytes.size;
        store64(nonce, link->sent);
        crypto_aead_chacha20poly1305_ietf_encrypt(piece.data, NULL, piece.data, size + 1, NULL, 0,
                                                  NULL, nonce, link->send_key);
        Ismr__Envelope envelope = ISMR__ENVELOPE__INIT;
        envelope.sequence = link->sent++;
        envelope.piece = message_bytes(piece.data, size + 1 + SEAL_BYTES);
        TRY(post(link, &envelope, error));
    }
    return OK;
}

status link_receive(struct link *link, const Ismr__Envelope *envelope, Ismr__Letter **letter,
                    struct error *error)
{
    struct buffer *partial = &link->partial;
    ProtobufCBinaryData piece = envelope->piece;
    uint8_t nonce[NONCE_BYTES] = {0};
    store64(nonce, envelope->sequence);
    if (!link->open || piece.len <= SEAL_BYTES || envelope->sequence < link->received)
        return FAIL(error, ERR_NOT_FOUND, "a piece is out of place");
    TRY(buffer_reserve(partial, piece.len, error));
    if (crypto_aead_chacha20poly1305_ietf_decrypt(partial->data + partial->size, NULL, NULL,
                                                  piece.data, piece.len, NULL, 0, nonce,
                                                  link->receive_key) != 0)
        return FAIL(error, ERR_NOT_FOUND, "a piece is forged");
    partial->size += piece.len - SEAL_BYTES - 1;
    if (envelope->sequence != link->received++)
        return FAIL(error, ERR_UNAVAILABLE, "the broker has lost a message");
    if (partial->size > MAX_LETTER_BYTES)
        return FAIL(error, ERR_INVALID, "a letter is too large");
    if (!partial->data[partial->size])
        return OK;
    status result =
        message_unpack(&ismr__letter__descriptor, partial->data, partial->size, letter, error);
    buffer_free(partial);
    return result;
}

void link_say_farewell(struct link *link)
{
    Ismr__Letter letter = ISMR__LETTER__INIT;
    struct error ignored;
    letter.body_case = ISMR__LETTER__BODY_FAREWELL;
    letter.farewell = true;
    if (link->open)
        ignore(link_send(link, &letter, &ignored));
}

void link_close(struct link *link)
{
    struct link closed = {.self = link->self, .post = link->post, .context = link->context};
    buffer_free(&link->partial);
    sodium_memzero(link, sizeof *link);
    *link = closed;
}

void link_sign_offer(const struct link *link, uint64_t task, uint8_t offer[OFFER_BYTES])
{
    sign(link, statement_of(link, "offer", offer, task), offer + KEY_BYTES);
}

bool link_check_offer(const struct link *link, uint64_t task, ProtobufCBinaryData offer)
{
    return offer.data && offer.len == OFFER_BYTES &&
           is_signed(statement_of(link, "offer", offer.data, task),
                     message_bytes(offer.data + KEY_BYTES, crypto_sign_BYTES), link->worker);
}
