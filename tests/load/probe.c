#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "tests/load/load.h"
#include "tests/unit/net/call_wait.h"

struct probe {
    struct observer observer;
    struct peers *peers;
    struct buffer nanoseconds;
    atomic_bool stopping;
    pthread_t thread;
};

static uint64_t time_status(struct probe *probe)
{
    struct error error;
    struct call call;
    Ismr__GetStatus body = ISMR__GET_STATUS__INIT;
    Ismr__Request request = ISMR__REQUEST__INIT;
    request.memory = message_bytes(memories[0].id, ID_BYTES);
    request.body_case = ISMR__REQUEST__BODY_GET_STATUS;
    request.get_status = &body;
    uint64_t start = uv_hrtime();
    call_start(probe->peers, 0, &request, &call);
    MUST(call_wait(&call, &error));
    call_end(&call);
    return uv_hrtime() - start;
}

/* Times one request after another. A slow answer also counts once for each request that was due
 * while it was awaited, or a stall would show in only one sample. */
static void *sample(void *context)
{
    const int64_t period = 1000000;
    struct probe *probe = context;
    struct error error;
    do {
        for (int64_t wait = (int64_t)time_status(probe); wait > 0; wait -= period)
            MUST(buffer_append(&probe->nanoseconds, &wait, sizeof wait, &error));
        uv_sleep(1);
    } while (!probe->stopping);
    return NULL;
}

struct probe *probe_start(const struct url *url, const struct identity *identity)
{
    struct error error;
    struct probe *probe = calloc(1, sizeof *probe);
    REQUIRE(probe);
    probe->observer.timeout_ms = 120000;
    MUST(peers_open(&probe->peers, url, 1, identity, &probe->observer, &error));
    time_status(probe); /* not counted, since it includes the handshake */
    REQUIRE(pthread_create(&probe->thread, NULL, sample, probe) == 0);
    return probe;
}

static int ascending(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

double probe_finish(struct probe *probe)
{
    probe->stopping = true;
    pthread_join(probe->thread, NULL);
    int64_t *samples = (int64_t *)(void *)probe->nanoseconds.data;
    size_t count = probe->nanoseconds.size / sizeof *samples;
    qsort(samples, count, sizeof *samples, ascending);
    int64_t percentile = samples[count * 99 / 100];
    peers_close(probe->peers);
    buffer_free(&probe->nanoseconds);
    free(probe);
    return (double)percentile / 1e6;
}
