/* A session between a daemon and one worker: a handshake, and then letters that are encrypted, and
 * arrive whole and in order or not at all. The broker between them is not trusted. No function here
 * does I/O, and one thread at a time may use a link. */
#pragma once

#include "common/base/signer.h"
#include "daemon/workers/broker.h"
#include "proto/workers.pb-c.h"

#define LINK_FORMAT 2
#define INBOX_BYTES 16
#define MAX_LETTER_BYTES (48 * MIB)

/* Each end sends a beat this often. */
#define BEAT_MS 250
/* The daemon gives up a worker that has been silent for this long. */
#define SILENCE_MS 3000
/* A worker ends its session, and wipes its tokens, this long after it sent the latest beat that the
 * daemon has returned. */
#define LEASE_MS 4000
/* So the daemon takes the tokens for wiped this long after it last heard from the worker. */
#define LEASE_AND_MARGIN_MS 5000

typedef void link_poster(void *context, const char *subject, const uint8_t *data, size_t size);

/* The caller sets the first three members, and the rest start as zeros. */
struct link {
    const struct signer *self;
    link_poster *post; /* hands a message to the broker */
    void *context;

    uint8_t daemon[KEY_BYTES], worker[KEY_BYTES];
    uint8_t session[KEY_BYTES], inbox[INBOX_BYTES];
    uint64_t name;
    bool open; /* the handshake is done */

    char subject[BROKER_SUBJECT_BYTES]; /* the other end's */
    uint8_t secret[32], send_key[32], receive_key[32];
    uint64_t sent, received;
    struct buffer partial;
};

void subject_of_daemon(char subject[BROKER_SUBJECT_BYTES], const uint8_t key[KEY_BYTES]);
void subject_of_worker(char subject[BROKER_SUBJECT_BYTES], const uint8_t inbox[INBOX_BYTES]);

/* Sets `*envelope`, for message_free, if the bytes are one. ERR_DENIED if it has another format. */
MUST_USE status envelope_unpack(Ismr__Envelope **envelope, const uint8_t *data, size_t size,
                                struct error *error);

/* A worker's side of the handshake. It begins with a fresh key, greets the daemon until that
 * consents, and then has an open link. */
void link_begin(struct link *link, const uint8_t daemon[KEY_BYTES], uint64_t name,
                const uint8_t inbox[INBOX_BYTES]);
void link_greet(const struct link *link);
/* False, with nothing changed, unless the envelope is the daemon's consent to this very session. */
bool link_take_consent(struct link *link, const Ismr__Envelope *envelope);

/* The daemon's side. False unless the envelope is a greeting to this daemon, and signed by the key
 * that it names. The link then has that key as `worker`, and the caller decides whether to consent,
 * which opens it. Anyone can repeat a greeting, so only a letter shows that the worker is there. */
bool link_take_greeting(struct link *link, const Ismr__Envelope *envelope);
bool link_consent(struct link *link);

/* After a failure, the link can only be closed. */
MUST_USE status link_send(struct link *link, const Ismr__Letter *letter, struct error *error);
/* Takes a piece, and sets `*letter`, for message_free, if that completes one. ERR_NOT_FOUND, with
 * nothing changed, if it is forged or repeated. After any other failure, such as the loss of an
 * earlier piece, the link can only say farewell. */
MUST_USE status link_receive(struct link *link, const Ismr__Envelope *envelope,
                             Ismr__Letter **letter, struct error *error);
/* Tells the other end that the session is over, if the link is open. */
void link_say_farewell(struct link *link);
/* Wipes the keys. The link may then begin again. */
void link_close(struct link *link);

/* An offer is the key for which a token may be sealed, and the worker's signature on it for one
 * task of one session. */
#define OFFER_BYTES (KEY_BYTES + 64)
void link_sign_offer(const struct link *link, uint64_t task, uint8_t offer[OFFER_BYTES]);
bool link_check_offer(const struct link *link, uint64_t task, ProtobufCBinaryData offer);
