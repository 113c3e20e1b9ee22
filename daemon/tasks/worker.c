#include "daemon/tasks/worker.h"

#include <limits.h>
#include <sodium.h>

#include "common/base/scope.h"
#include "common/net/message.h"
#include "daemon/base/log.h"

/* A greeting is repeated for this long, and then made with a new key, in case the consent was lost.
 */
#define GREETING_MS 1500
#define MOST_MAIL_BYTES (128 * MIB)
/* The daemon holds further tasks back until it knows that large ones have arrived. */
#define LARGE_LETTER_BYTES (64 * KIB)
#define QUIET_MS 10000

static void post(void *context, const char *subject, const uint8_t *data, size_t size)
{
    broker_send(((struct worker *)context)->broker, subject, data, size);
}

/* The farewell promises that the tokens are wiped, so it comes second. */
static void leave(struct worker *worker, const char *why)
{
    tasks_drop_all(&worker->tasks);
    link_say_farewell(&worker->link);
    link_close(&worker->link);
    if (worker->joined)
        log_line("has left the daemon: %s", why);
    worker->counters.joined = worker->joined = false;
    worker->begun_ms = 0;
}

static void send_letter(struct worker *worker, const Ismr__Letter *letter)
{
    struct error error;
    if (link_send(&worker->link, letter, &error) == OK)
        return;
    worker->link.open = false;
    leave(worker, error.message);
}

static void send_report(struct tasks *tasks, Ismr__Report *report)
{
    Ismr__Letter letter = ISMR__LETTER__INIT;
    letter.body_case = ISMR__LETTER__BODY_REPORT;
    letter.report = report;
    send_letter(CONTAINER_OF(tasks, struct worker, tasks), &letter);
}

/* A beat that cannot be made is skipped, and too many of those end the session. */
static void send_beat(struct worker *worker)
{
    SCOPED(buffer_free) struct buffer advances = {0};
    SCOPED(buffer_free) struct buffer pointers = {0};
    struct error ignored;
    Ismr__Beat beat = ISMR__BEAT__INIT;
    if (tasks_describe(&worker->tasks, &advances, &ignored) != OK)
        return;
    beat.n_advances = advances.size / sizeof(Ismr__Advance);
    if (buffer_resize(&pointers, beat.n_advances * sizeof(Ismr__Advance *), &ignored) != OK)
        return;
    beat.advances = (Ismr__Advance **)pointers.data;
    for (size_t i = 0; i < beat.n_advances; i++)
        beat.advances[i] = (Ismr__Advance *)advances.data + i;
    beat.stamp = lease_clock_ms();
    Ismr__Letter letter = ISMR__LETTER__INIT;
    letter.body_case = ISMR__LETTER__BODY_BEAT;
    letter.beat = &beat;
    send_letter(worker, &letter);
}

static void check_lease(struct worker *worker)
{
    if (worker->link.open && lease_clock_ms() >= worker->tasks.loans.lease_end_ms)
        leave(worker, "it has fallen silent, and the lease has ended");
}

/* The lease counts from a time at which this worker spoke, and not from the answer, so no delay of
 * the broker's can stretch it. */
static void take_beat(struct worker *worker, const Ismr__Beat *beat)
{
    struct loans *loans = &worker->tasks.loans;
    loans->lease_end_ms =
        max64(loans->lease_end_ms, min64(beat->stamp, lease_clock_ms()) + LEASE_MS);
    worker->removals = beat->removals;
    if (!worker->joined) {
        char key[KEY_TEXT_BYTES];
        key_format(key, worker->link.daemon);
        log_line("has joined the daemon %s", key);
    }
    worker->counters.joined = worker->joined = true;
}

static void take_piece(struct worker *worker, const Ismr__Envelope *envelope)
{
    SCOPED(message_release) Ismr__Letter *letter = NULL;
    struct error error;
    size_t size = worker->link.partial.size + envelope->piece.len;
    status result = link_receive(&worker->link, envelope, &letter, &error);
    if (result != OK && result != ERR_NOT_FOUND)
        leave(worker, error.message);
    if (!letter)
        return;
    if (letter->body_case == ISMR__LETTER__BODY_BEAT) {
        take_beat(worker, letter->beat);
    } else if (letter->body_case == ISMR__LETTER__BODY_CANCEL) {
        tasks_cancel(&worker->tasks, letter->cancel);
    } else if (letter->body_case == ISMR__LETTER__BODY_FAREWELL) {
        leave(worker, "it has ended the session");
    } else if (letter->body_case == ISMR__LETTER__BODY_TASK) {
        tasks_add(&worker->tasks, letter);
        letter = NULL;
        if (size >= LARGE_LETTER_BYTES && worker->link.open)
            send_beat(worker);
    }
}

static void take_message(struct worker *worker, const uint8_t *data, size_t size)
{
    SCOPED(message_release) Ismr__Envelope *envelope = NULL;
    struct error error;
    status result = envelope_unpack(&envelope, data, size, &error);
    if (result == ERR_DENIED && lease_clock_ms() >= worker->quiet_until_ms) {
        worker->quiet_until_ms = lease_clock_ms() + QUIET_MS;
        log_line("%s", error.message);
    }
    check_lease(worker);
    if (result != OK || worker->begun_ms == 0 ||
        !same_bytes(envelope->session, worker->link.session, KEY_BYTES))
        return;
    if (worker->link.open) {
        take_piece(worker, envelope);
    } else if (link_take_consent(&worker->link, envelope)) {
        worker->tasks.loans.lease_end_ms = worker->begun_ms + LEASE_MS;
        send_beat(worker);
    }
}

static void on_bell(uv_async_t *bell)
{
    struct worker *worker = bell->data;
    pthread_mutex_lock(&worker->lock);
    SCOPED(buffer_free) struct buffer mail = worker->mail;
    worker->mail = (struct buffer){0};
    pthread_mutex_unlock(&worker->lock);
    for (size_t at = 0, size; at < mail.size; at += sizeof size + size) {
        memcpy(&size, mail.data + at, sizeof size);
        take_message(worker, mail.data + at + sizeof size, size);
    }
}

/* A message that finds no room is lost, as if the broker had lost it. */
static void on_message(void *context, const uint8_t *data, size_t size)
{
    struct worker *worker = context;
    struct error ignored;
    pthread_mutex_lock(&worker->lock);
    if (worker->takes_mail && worker->mail.size < MOST_MAIL_BYTES &&
        buffer_reserve(&worker->mail, sizeof size + size, &ignored) == OK) {
        ignore(buffer_append(&worker->mail, &size, sizeof size, &ignored));
        ignore(buffer_append(&worker->mail, data, size, &ignored));
        uv_async_send(&worker->bell);
    }
    pthread_mutex_unlock(&worker->lock);
}

static void on_tick(uv_timer_t *clock)
{
    struct worker *worker = clock->data;
    check_lease(worker);
    if (worker->link.open) {
        send_beat(worker);
    } else if (worker->chores.knows_daemon) {
        if (worker->begun_ms == 0 || lease_clock_ms() - worker->begun_ms >= GREETING_MS) {
            link_begin(&worker->link, worker->chores.daemon, worker->name, worker->inbox);
            worker->begun_ms = lease_clock_ms();
        }
        link_greet(&worker->link);
    }
    chores_tick(&worker->chores, worker->joined ? &worker->removals : NULL);
    worker->counters.heartbeat_ns = uv_hrtime();
}

void worker_init(struct worker *worker, const struct options *options, uv_loop_t *loop)
{
    worker->options = options;
    work_init(&worker->work, loop, options);
    worker->link = (struct link){.self = &worker->signer, .post = post, .context = worker};
    worker->tasks = (struct tasks){.options = options,
                                   .counters = &worker->counters,
                                   .work = &worker->work,
                                   .link = &worker->link,
                                   .report = send_report,
                                   .loans.counters = &worker->counters,
                                   .sweep_threads = THREAD_SHARE_INIT};
    worker->chores.work = &worker->work;
    pthread_mutex_init(&worker->lock, NULL);
    uv_timer_init(loop, &worker->clock);
    worker->clock.data = worker->bell.data = worker;
}

/* Workers may share a key, and must still differ, for the daemon to deal segments among them. */
static uint64_t name_of(const struct worker *worker)
{
    struct {
        char host[HOST_NAME_MAX + 1], path[PATH_MAX];
    } place = {0};
    uint8_t hash[crypto_generichash_BYTES_MIN];
    if (gethostname(place.host, HOST_NAME_MAX) != 0 || !realpath(worker->options->data, place.path))
        randombytes_buf(&place, sizeof place);
    crypto_generichash(hash, sizeof hash, (const uint8_t *)&place, sizeof place, worker->signer.key,
                       KEY_BYTES);
    return load64(hash);
}

status worker_start(struct worker *worker, uint8_t key[KEY_BYTES], struct error *error)
{
    SCOPED(identity_wipe) struct identity identity = {0};
    TRY(disk_open(&worker->disk, worker->options, &worker->counters, &identity, error));
    worker->tasks.disk = worker->chores.disk = worker->disk;
    signer_init(&worker->signer, identity.seed);
    memcpy(key, identity.key, KEY_BYTES);
    worker->name = name_of(worker);

    if (uv_async_init(worker->clock.loop, &worker->bell, on_bell) != 0)
        return FAIL(error, ERR_UNAVAILABLE, "cannot start to listen for messages");
    worker->takes_mail = true;
    char subject[BROKER_SUBJECT_BYTES];
    randombytes_buf(worker->inbox, INBOX_BYTES);
    subject_of_worker(subject, worker->inbox);
    TRY(broker_open(&worker->broker, worker->options, &worker->counters, subject, on_message,
                    worker, error));
    on_tick(&worker->clock);
    uv_timer_start(&worker->clock, on_tick, BEAT_MS / 5, BEAT_MS);
    return OK;
}

void worker_stop(struct worker *worker)
{
    if (atomic_exchange(&worker->work.stopping, true))
        return;
    leave(worker, "it is stopping");
    uv_close((uv_handle_t *)&worker->clock, NULL);
    pthread_mutex_lock(&worker->lock);
    if (worker->takes_mail)
        uv_close((uv_handle_t *)&worker->bell, NULL);
    worker->takes_mail = false;
    pthread_mutex_unlock(&worker->lock);
}

void worker_close(struct worker *worker)
{
    broker_close(worker->broker);
    buffer_free(&worker->mail);
    signer_wipe(&worker->signer);
    disk_close(worker->disk);
}
