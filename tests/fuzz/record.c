/* usage: fuzz_record [URL URL URL]
 * Without URLs, prints the key that three new daemons must allow. With theirs, plays the scenes
 * against them and writes the seeds of every target. */
#include <stdio.h>

#include "client/lib/handle.h"
#include "client/lib/home/credentials.h"
#include "common/net/message.h"
#include "proto/wire.pb-c.h"
#include "tests/fuzz/home.h"
#include "tests/fuzz/packing_seeds.h"
#include "tests/fuzz/pipe.h"
#include "tests/fuzz/requests.h"
#include "tests/fuzz/s3_seeds.h"
#include "tests/fuzz/scenes.h"
#include "tests/fuzz/seeds.h"

__typeof__(tls_open) __real_tls_open;
__typeof__(channel_connect) __real_channel_connect;
__typeof__(channel_send) __real_channel_send;
__typeof__(uv_run) __real_uv_run;

static struct error error;
static uv_loop_t loop;
static struct url daemons[DAEMONS];
static struct channel *lines[DAEMONS];
static Ismr__Reply *answer;
static struct buffer replies;

/* What the first daemon has been asked about one memory. */
static struct buffer requests;
static uint8_t memory[ID_BYTES];

static void on_frame(void *context, const uint8_t *data, size_t size)
{
    (void)context;
    Ismr__Reply *reply;
    MUST(message_unpack(&ismr__reply__descriptor, data, size, &reply, &error));
    if (reply->progress)
        message_free(reply);
    else
        answer = reply;
}

static void on_ended(void *context, const struct error *why)
{
    (void)context;
    fuzz_fail(__FILE__, __LINE__, "a daemon hung up:", why->message);
}

static void append_message(struct buffer *input, uint8_t control, const ProtobufCMessage *message)
{
    SCOPED(buffer_free) struct buffer packed = {0};
    MUST(message_pack(message, &packed, &error));
    piece_append(input, control, packed.data, packed.size);
}

/* Adds the requests that the scenes lack. */
static void seed_requests(void)
{
    if (requests.size == 0)
        return;
    uint8_t key[KEY_BYTES];
    memset(key, BY_STRANGER + 1, KEY_BYTES);
    Ismr__SetAccess access = ISMR__SET_ACCESS__INIT;
    Ismr__Abort abandon = ISMR__ABORT__INIT;
    Ismr__List list = ISMR__LIST__INIT;
    Ismr__Request request = ISMR__REQUEST__INIT;
    access.recovery_key = abandon.change = message_bytes(key, KEY_BYTES);
    request.protocol = PROTOCOL_VERSION;
    request.memory = message_bytes(memory, ID_BYTES);
    request.body_case = ISMR__REQUEST__BODY_SET_ACCESS;
    request.set_access = &access;
    append_message(&requests, BY_OWNER | THEN_RESTART, &request.base);
    request.body_case = ISMR__REQUEST__BODY_ABORT;
    request.abort = &abandon;
    append_message(&requests, BY_STRANGER, &request.base);
    request.body_case = ISMR__REQUEST__BODY_LIST;
    request.list = &list;
    append_message(&requests, BY_STRANGER, &request.base);
    seed_write("requests", &requests);
}

static void note_request(const Ismr__Request *request)
{
    static Ismr__Request__BodyCase previous;
    if (request->memory.len != ID_BYTES)
        return;
    if (memcmp(memory, request->memory.data, ID_BYTES) != 0)
        seed_requests();
    memcpy(memory, request->memory.data, ID_BYTES);
    bool asks =
        request->body_case == ISMR__REQUEST__BODY_EVALUATE ||
        (request->body_case == ISMR__REQUEST__BODY_QUERY && request->query->pir_scheme == 3);
    if (request->body_case != ISMR__REQUEST__BODY_GET_STATUS || previous != request->body_case)
        append_message(&requests, asks ? BY_ANYONE : BY_OWNER, &request->base);
    previous = request->body_case;
}

/* Each request waits for its reply, so that a replay sees just what the recording saw. */
void pipe_sent(struct channel *channel, const ProtobufCMessage *message)
{
    size_t to = 0;
    while (memcmp(daemons[to].key, channel->key, KEY_BYTES) != 0)
        REQUIRE(++to < DAEMONS);
    if (to == 0)
        note_request((const Ismr__Request *)message);
    MUST(__real_channel_send(lines[to], message, &error));
    for (answer = NULL; !answer;)
        __real_uv_run(&loop, UV_RUN_ONCE);
    /* The scene's clock runs ahead of the daemon's, so it must not see a rotation stand still. */
    if (answer->status && answer->status->need_update) {
        message_free(answer);
        nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL);
        pipe_sent(channel, message);
        return;
    }
    SCOPED(buffer_free) struct buffer frame = {0};
    MUST(message_pack(&answer->base, &frame, &error));
    pipe_push(channel, frame.data, frame.size);
    answer->protocol = 0;
    answer->id = 0;
    append_message(&replies, 0, &answer->base);
    message_free(answer);
}

static void connect_daemons(const struct identity *identity, char **urls)
{
    static const struct channel_events events = {.frame = on_frame, .ended = on_ended};
    static struct tls *tls;
    SCOPED(buffer_free) struct buffer list = {0};
    REQUIRE(uv_loop_init(&loop) == 0);
    MUST(__real_tls_open(&tls, identity, &error));
    for (size_t i = 0; i < DAEMONS; i++) {
        MUST(url_parse(&daemons[i], urls[i], &error));
        MUST(__real_channel_connect(&lines[i], tls, &loop, &daemons[i], &events, NULL, &error));
        piece_append(&list, 0, urls[i], strlen(urls[i]) + 1);
    }
    MUST(file_write(fuzz_path("urls"), list.data, list.size, 0, &error));
}

static void record_scene(size_t scene, const char *home, char **urls)
{
    SCOPED(buffer_free) struct buffer before = {0};
    home_pack(home, &before);
    MUST(file_write(fuzz_path("homes/%zu", scene), before.data, before.size, 0, &error));
    piece_append(&replies, (uint8_t)scene, NULL, 0);
    REQUIRE(scene_play(scene, home, (const char *const *)urls) == ISMR_OK);
    MUST(file_write(fuzz_path("replies/seed-%zu", scene), replies.data, replies.size, 0, &error));
    buffer_free(&replies);

    Ismr__Reply refusal = ISMR__REPLY__INIT;
    refusal.code = (Ismr__Code)(1 + scene % ISMR__CODE__CODE_UNSUPPORTED);
    refusal.message = "no\33[2J";
    piece_append(&replies, (uint8_t)scene, NULL, 0);
    for (size_t i = 0; i < DAEMONS; i++)
        append_message(&replies, 0, &refusal.base);
    seed_write("replies", &replies);
    seed_from_home(home);
}

int main(int argc, char **argv)
{
    char home[PATH_MAX], key[KEY_TEXT_BYTES];
    struct identity identity;
    world_reset(0);
    MUST(path_format(home, &error, "%s", fuzz_path("home")));
    ismr *client = ismr_open(home);
    REQUIRE(client);
    MUST(credentials_identity(&client->home, &identity, &error));
    ismr_close(client);
    if (argc != DAEMONS + 1) {
        key_format(key, identity.key);
        return puts(key) < 0;
    }
    connect_daemons(&identity, argv + 1);
    MUST(directory_make(fuzz_path("homes"), &error));
    MUST(directory_make(fuzz_path("replies"), &error));
    for (size_t scene = 0; scene < scene_count; scene++)
        record_scene(scene, home, argv + 1);
    seed_requests();
    seed_packings();
    seed_from_nothing();
    seed_s3();
    return 0;
}
