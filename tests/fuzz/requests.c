/* A whole daemon but for its sockets. Each piece is a request; the daemon starts empty. */
#include "tests/fuzz/requests.h"

#include "common/net/message.h"
#include "common/pir/pir.h"
#include "daemon/connections/connection.h"
#include "daemon/connections/server.h"
#include "daemon/encryption/ue_server.h"
#include "daemon/memory/load.h"
#include "daemon/memory/scheduler.h"
#include "daemon/storage/storage.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/pipe.h"

static struct options options;
static struct server server;
static uv_loop_t loop;
static struct channel *callers[CALLERS];
static unsigned unanswered[CALLERS];

/* The daemon bounds the jobs that it has under way by its threads. */
static struct {
    uv_work_t *handle;
    uv_work_cb run;
    uv_after_work_cb done;
} jobs[64];
static size_t jobs_started, jobs_ended;

WRAP(int, uv_queue_work, (uv_loop_t * on, uv_work_t *handle, uv_work_cb run, uv_after_work_cb done))
{
    REQUIRE(on == &loop && jobs_started - jobs_ended < COUNT_OF(jobs));
    size_t at = jobs_started++ % COUNT_OF(jobs);
    jobs[at].handle = handle;
    jobs[at].run = run;
    jobs[at].done = done;
    return 0;
}

WRAP(void, log_line, (const char *format, ...))
{
    (void)format;
}

/* Real preprocessing would take nearly all of the time, and has no branches to find. This stands in
 * for it, and touches what it would: every row, the scratch space and the packing. */
static bool make_part_quickly(const struct pir_shape *shape, const uint8_t *const *rows,
                              size_t part, uint8_t *packing, void *scratch)
{
    uint8_t *sum = scratch;
    for (uint64_t i = 0; i < shape->rows; i++)
        *sum ^= rows[i][0] ^ rows[i][shape->row_bytes - 1];
    if (part == 0)
        memset(packing, *sum & 0x7f, pir_rlwe.packing->bytes(shape));
    return true;
}

__typeof__(pir_scheme_by_id) __real_pir_scheme_by_id;
WRAP(const struct pir_scheme *, pir_scheme_by_id, (uint32_t id))
{
    static struct pir_scheme quick;
    static struct pir_packing packing;
    if (id != PIR_RLWE)
        return __real_pir_scheme_by_id(id);
    packing = *pir_rlwe.packing;
    packing.make_part = make_part_quickly;
    quick = pir_rlwe;
    quick.packing = &packing;
    return &quick;
}

void pipe_sent(struct channel *channel, const ProtobufCMessage *message)
{
    const Ismr__Reply *reply = (const Ismr__Reply *)message;
    struct error error;
    SCOPED(buffer_free) struct buffer packed = {0};
    MUST(message_pack(message, &packed, &error));
    /* No request may damage a memory, and every refusal has its reason. */
    REQUIRE(reply->code != ISMR__CODE__CODE_DAMAGED);
    REQUIRE(reply->code == ISMR__CODE__CODE_OK || *reply->message);

    const Ismr__Status *shown = reply->status;
    if (shown && shown->settings)
        REQUIRE(shown->settings->voprf_key.len == 0);
    if (shown && channel->anonymous)
        REQUIRE(shown->settings && shown->settings->kind == ISMR__KIND__KIND_TABLE &&
                shown->owner.len == 0 && (!shown->state || shown->state->escrow.len == 0));
    for (size_t i = 0; i < CALLERS; i++)
        if (callers[i] == channel && !reply->progress)
            REQUIRE(unanswered[i]-- > 0);
}

static bool run_job(void)
{
    if (jobs_ended == jobs_started)
        return false;
    size_t at = jobs_ended % COUNT_OF(jobs);
    jobs[at].run(jobs[at].handle);
    jobs_ended++;
    jobs[at].done(jobs[at].handle, 0);
    return true;
}

static void settle(void)
{
    do
        uv_run(&loop, UV_RUN_NOWAIT);
    while (pipes_deliver() || run_job() || uv_is_active((uv_handle_t *)&server.wake));
}

static void tick(void)
{
    world_advance(250);
    for (struct connection *connection = TAILQ_FIRST(&server.connections), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, link);
        connection_tick(connection);
    }
    scheduler_tick(&server.registry);
    registry_measure(&server.registry);
    derived_prune(&server.pir.derived, false);
}

static void start(void)
{
    struct error error;
    struct identity identity;
    server = (struct server){0};
    server_init(&server, &options, &loop);
    MUST(disk_open(&server.registry.disk, &options, &server.counters, &identity, &error));
    MUST(roster_load(&server.roster, &options, &error));
    MUST(load_memories(&server.registry, &error));
    const struct memory *memory;
    LIST_FOREACH (memory, &server.registry.list, in_list)
        REQUIRE(!facts_damaged(&memory->seen));
    ue_resume(&server.registry);
}

static void stop(void)
{
    server_stop(&server);
    settle();
    server_close(&server);
    pipes_free();
    memset(callers, 0, sizeof callers);
}

static void send_piece(const struct piece *piece)
{
    unsigned who = piece->control % CALLERS;
    struct channel *channel = callers[who];
    if (!channel || channel->closed || channel->ended) {
        connection_accept(&server, -1);
        channel = callers[who] = pipe_latest();
        channel->anonymous = who == BY_ANYONE;
        memset(channel->key, (int)who + 1, KEY_BYTES);
        unanswered[who] = 0;
    }
    unanswered[who]++;
    pipe_push(channel, piece->data, piece->size);
    channel->ended = piece->control & THEN_HANG_UP;
    pipes_deliver();
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    struct error error;
    char *flags[] = {"ismrd",
                     "--data",
                     (char *)scratch_reset(),
                     "--threads=1",
                     "--max-bytes=4M",
                     "--segment-size=512K",
                     "--max-memories=3",
                     "--hint-memory=2M",
                     "--buffer-memory=4M",
                     "--max-anonymous-queries=4"};
    MUST(options_parse(&options, COUNT_OF(flags), flags, &error));
    MUST(buffer_resize(&options.allowed, 2 * KEY_BYTES, &error));
    memset(options.allowed.data, BY_OWNER + 1, KEY_BYTES);
    memset(options.allowed.data + KEY_BYTES, BY_NEIGHBOUR + 1, KEY_BYTES);
    REQUIRE(uv_loop_init(&loop) == 0);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    world_reset(0);
    scratch_reset();
    start();
    struct piece piece;
    unsigned left = 100;
    for (struct reader input = {data, size, false}; left-- > 0 && piece_next(&input, &piece);) {
        send_piece(&piece);
        if (!(piece.control & THEN_HURRY))
            settle();
        else if (piece.control & THEN_STEP)
            run_job();
        tick();
        if (piece.control & THEN_RESTART) {
            stop();
            start();
        }
    }
    settle();
    for (size_t i = 0; i < CALLERS; i++)
        if (callers[i] && !callers[i]->closed && !callers[i]->paused)
            REQUIRE(unanswered[i] == 0);
    stop();
    return 0;
}
