/* Each request of queries is one round: wait for a quorum, allow the rest a grace, and decode. If
 * that fails, decode again with each further answer.
 *
 * Under a single-server scheme a daemon can spoil rows of its choice, and would learn about the
 * query if the client reacted. So there a failed row makes the client wait for no further answer.
 * Under every scheme, a failed row fails the fetch only after the last request has been sent. */
#include "client/lib/retrieval/pir_client.h"

#include <sodium.h>

#include "client/lib/retrieval/pir_answers.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define REQUESTS_BYTES (64 * MIB) /* of queries and answers, over all daemons */

static void job_end(struct pir_job **ending)
{
    struct pir_job *job = *ending;
    if (!job)
        return;
    round_end(&job->round);
    for (unsigned peer = 0; peer < MAX_SERVERS; peer++) {
        buffer_free(&job->queries[peer]);
        hint_free(&job->hints[peer]);
    }
    buffer_free(&job->secrets);
    buffer_free(&job->rows);
    sodium_memzero(job->states, sizeof job->states);
    free(job);
}

static void send_queries(void *context, unsigned peer, struct call *call)
{
    const struct pir_job *job = context;
    const struct pir_fetch *fetch = job->fetch;
    Ismr__Revision at = pir_fetch_revision(fetch, peer);
    Ismr__Query body = ISMR__QUERY__INIT;
    body.at = &at;
    body.pir_scheme = fetch->scheme->id;
    body.row_bytes = (uint32_t)fetch->shape.row_bytes;
    body.live_runs = fetch->live_runs;
    body.batch = fetch->shape.batch;
    body.count = (uint32_t)job->query_count;
    body.queries = message_bytes(job->queries[is_single(job) ? 0 : peer].data,
                                 job->query_count * job->query_bytes);
    Ismr__Request request = request_about(fetch->shape.id, ISMR__REQUEST__BODY_QUERY);
    request.query = &body;
    call_start(fetch->peers, peer, &request, call);
}

static bool all_decoded(const struct pir_job *job)
{
    return !memchr(job->states, ROW_OPEN, job->count);
}

static status gather(struct pir_job *job, struct error *error)
{
    struct round *round = &job->round;
    while (round_pending(round) && peer_total(round->answered) < job->quorum) {
        TRY(round_next(round, error));
        answers_check(job);
    }
    TRY(round_grace(round, error));
    for (;;) {
        answers_check(job);
        if (peer_total(round->answered) >= job->quorum)
            TRY(answers_decode(job, error));
        if ((is_single(job) ? round->answered != 0 : all_decoded(job)) || !round_pending(round))
            break;
        TRY(round_next(round, error));
        TRY(round_grace(round, error));
    }
    if (peer_total(round->answered) < job->quorum) {
        job->fetch->moved = round->conflicted;
        return round_shortfall(round, peer_total(round->answered), job->quorum, error);
    }
    job->fetch->answered |= round->answered;
    if (all_decoded(job) || !job->fetch->second_best)
        return OK;
    job->accept = job->fetch->second_best;
    return answers_decode(job, error);
}

static void note_corruption(struct pir_job *job)
{
    const struct pir_fetch *fetch = job->fetch;
    if (!is_single(job)) {
        job->fetch->moved = job->round.conflicted;
        error_set(&job->failure, ERR_CORRUPT, 0,
                  "the answers of %u daemons yield no authentic data, so fewer than %u of them are "
                  "honest and intact; the owner should run `ismr verify`",
                  peer_total(job->round.answered), job->quorum);
        return;
    }
    error_set(&job->failure, ERR_CORRUPT, 0,
              "the answer of %s failed authentication; the owner should run `ismr repair`",
              peers_url(fetch->peers, (unsigned)__builtin_ctz(job->round.answered))->text);
}

static status run_request(struct pir_job *job, struct error *error)
{
    struct pir_fetch *fetch = job->fetch;
    uint8_t *queries[MAX_SERVERS] = {0};
    for (unsigned peer = 0; peer < fetch->shape.servers; peer++) {
        TRY(buffer_resize(&job->queries[peer], job->query_count * job->query_bytes, error));
        queries[peer] = job->queries[peer].data;
    }
    TRY(buffer_resize(&job->secrets, job->query_count * job->secret_bytes, error));
    TRY(buffer_resize(&job->rows, (job->count + 1) * fetch->shape.row_bytes, error));
    TRY(fetch->scheme->query(&fetch->shape, fetch->rows + job->first, job->count, queries,
                             job->secrets.data, error));
    for (unsigned peer = 0; fetch->codewords && peer < fetch->shape.servers; peer++)
        for (size_t i = 0; i < job->count; i++)
            fetch->scheme->code->aim(&fetch->shape, queries[peer] + i * job->query_bytes,
                                     (job->first + i) % fetch->codewords);

    memset(job->states, ROW_OPEN, job->count);
    memset(job->forged, 0, sizeof job->forged);
    job->checked = 0;
    job->accept = fetch->accept;
    round_begin(&job->round);
    /* Load the cached hints only now, so that this overlaps with the daemons' scans. */
    FOR_PEERS (peer, fetch->scheme->hint_bytes && job->first == 0 ? fetch->ask : 0)
        hint_load(&job->hints[peer], fetch, peer);
    TRY(gather(job, error));
    TRY(answers_decode_without_liars(job, error));

    if (job->failure.status == OK && !all_decoded(job))
        note_corruption(job);
    for (size_t i = 0; i < job->count && job->failure.status == OK; i++) {
        const uint8_t *row =
            job->states[i] == ROW_MISSED ? NULL : job->rows.data + i * fetch->shape.row_bytes;
        job->failure.status = fetch->deliver(fetch->context, job->first + i, row, &job->failure);
    }
    return OK;
}

/* The most queries that a daemon takes in one request. It is 0 if even one is too large. */
static size_t most_queries(const struct pir_job *job)
{
    size_t room = MAX_DATA_BYTES - min64(job->preamble_bytes, MAX_DATA_BYTES);
    size_t sums = MAX_DATA_BYTES / pir_sum_bytes(job->fetch->scheme, &job->fetch->shape);
    return min64(min64(MAX_DATA_BYTES / job->query_bytes, room / job->answer_bytes),
                 min64(max64(sums, 1), MAX_QUERIES));
}

static status run(struct pir_job *job, struct error *error)
{
    struct pir_fetch *fetch = job->fetch;
    TRY(fetch->scheme->check(&fetch->shape, error));
    job->query_bytes = fetch->scheme->query_bytes(&fetch->shape);
    job->answer_bytes = fetch->scheme->answer_bytes(&fetch->shape);
    job->secret_bytes = fetch->scheme->secret_bytes(&fetch->shape);
    job->preamble_bytes = pir_preamble_bytes(fetch->scheme, &fetch->shape);
    job->rows_a_query = max64(fetch->shape.batch, 1);
    job->quorum = fetch->scheme->quorum(&fetch->shape);

    size_t each = (job->query_bytes + job->answer_bytes) * peers_count(fetch->peers);
    size_t limit = most_queries(job);
    if (limit == 0)
        return FAIL(error, ERR_INVALID, "one %s query or answer would not fit a message",
                    fetch->scheme->name);
    limit = min64(limit, max64(REQUESTS_BYTES / each, 1));
    for (; job->first < fetch->count; job->first += job->count) {
        job->count = min64(limit * job->rows_a_query, fetch->count - job->first);
        job->query_count = pir_query_count(&fetch->shape, job->count);
        TRY(observer_progress(peers_observer(fetch->peers), "querying",
                              job->first / job->rows_a_query * each,
                              pir_query_count(&fetch->shape, fetch->count) * each, error));
        TRY(run_request(job, error));
    }
    if (job->failure.status != OK)
        *error = job->failure;
    return job->failure.status;
}

status pir_fetch(struct pir_fetch *fetch, struct error *error)
{
    SCOPED(job_end) struct pir_job *job = scoped_calloc(1, sizeof *job);
    if (!job)
        return FAIL_MEMORY(error);
    job->fetch = fetch;
    TRY(round_open(&job->round, fetch->peers, fetch->ask, send_queries, job, error));
    job->round.slow = fetch->slow;
    fetch->liars = fetch->answered = 0;
    fetch->moved = false;
    if (is_single(job)) {
        fetch->shape.servers = 1;
        fetch->shape.collude = 0;
    }

    status result = run(job, error);
    fetch->slow = job->round.slow;
    if (!fetch->moved)
        round_report(&job->round);
    FOR_PEERS (peer, fetch->liars & ~job->round.failed)
        observer_notice(peers_observer(fetch->peers),
                        "%s gave a wrong answer: it lies, or its copy is damaged",
                        peers_url(fetch->peers, peer)->text);
    if (job->disputed && !fetch->liars)
        observer_notice(peers_observer(fetch->peers),
                        "the daemons' answers disagree; the owner should run `ismr verify`");
    return result;
}
