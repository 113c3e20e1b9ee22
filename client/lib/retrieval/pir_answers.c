#include "client/lib/retrieval/pir_answers.h"

static uint8_t *preamble_of(const struct pir_job *job, unsigned peer)
{
    return job->round.calls[peer].reply->data.data;
}

static uint8_t *answer_of(const struct pir_job *job, unsigned peer, size_t query)
{
    return preamble_of(job, peer) + job->preamble_bytes + query * job->answer_bytes;
}

void answers_check(struct pir_job *job)
{
    struct pir_fetch *fetch = job->fetch;
    struct round *round = &job->round;
    FOR_PEERS (peer, round->answered & ~job->checked) {
        job->checked |= bit(peer);
        if (round->calls[peer].reply->data.len !=
            job->preamble_bytes + job->query_count * job->answer_bytes) {
            round_reject(round, peer, ERR_CORRUPT, "sent an ill-formed answer");
            fetch->liars |= bit(peer);
            continue;
        }
        for (size_t i = 0; fetch->vouch && i < job->query_count; i++) {
            uint64_t slot = fetch->scheme->locate(job->queries[peer].data + i * job->query_bytes);
            if (!fetch->vouch(fetch->context, slot, answer_of(job, peer, i)))
                job->forged[i] |= bit(peer);
            fetch->liars |= job->forged[i];
        }
    }
}

static bool accept_row(void *context, const uint8_t *row)
{
    const struct pir_job *job = context;
    return job->accept(job->fetch->context, job->position, row);
}

static struct pir_decoding decoding_for(struct pir_job *job, size_t i)
{
    job->position = job->first + i;
    return (struct pir_decoding){.secret =
                                     job->secrets.data + i / job->rows_a_query * job->secret_bytes,
                                 .nth = (unsigned)(i % job->rows_a_query),
                                 .accept = job->accept ? accept_row : NULL,
                                 .context = job,
                                 .row = job->rows.data + i * job->fetch->shape.row_bytes};
}

static status decode_shares(struct pir_job *job, struct error *error)
{
    struct pir_fetch *fetch = job->fetch;
    for (size_t i = 0; i < job->count; i++) {
        size_t query = i / job->rows_a_query;
        uint32_t usable = job->round.answered & ~job->forged[query];
        if (job->states[i] != ROW_OPEN || peer_total(usable) < job->quorum)
            continue;
        struct pir_decoding decoding = decoding_for(job, i);
        decoding.exact = fetch->exact;
        decoding.shunned = fetch->shunned;
        decoding.final = !round_pending(&job->round);
        FOR_PEERS (peer, usable)
            decoding.answers[peer] = answer_of(job, peer, query);
        status result = fetch->scheme->reconstruct(&fetch->shape, &decoding, error);
        if (result == ERR_NOT_FOUND)
            job->states[i] = ROW_MISSED;
        else if (result == OK)
            job->states[i] = ROW_DECODED;
        else if (result != ERR_CORRUPT)
            return result;
        fetch->liars |= result == OK && job->accept == fetch->accept ? decoding.liars : 0;
        job->disputed |= result == OK && decoding.disputed;
    }
    return OK;
}

status answers_decode_without_liars(struct pir_job *job, struct error *error)
{
    const struct pir_fetch *fetch = job->fetch;
    size_t row_bytes = fetch->shape.row_bytes;
    uint32_t others = job->round.answered & ~fetch->liars;
    if (is_single(job) || fetch->exact || fetch->vouch || others == job->round.answered ||
        peer_total(others) < job->quorum)
        return OK;
    for (size_t i = 0; i < job->count; i++) {
        struct pir_decoding decoding = decoding_for(job, i);
        uint8_t *row = decoding.row;
        decoding.row = job->rows.data + job->count * row_bytes;
        FOR_PEERS (peer, others)
            decoding.answers[peer] = answer_of(job, peer, i / job->rows_a_query);
        status result = fetch->scheme->reconstruct(&fetch->shape, &decoding, error);
        if (result == OK)
            memcpy(row, decoding.row, row_bytes);
        else if (result != ERR_CORRUPT && result != ERR_NOT_FOUND)
            return result;
    }
    return OK;
}

/* Decodes one daemon's answers, with its own hint or preamble. */
static status decode_one(struct pir_job *job, unsigned peer, struct error *error)
{
    struct pir_fetch *fetch = job->fetch;
    size_t row_bytes = fetch->shape.row_bytes;
    for (size_t i = 0; i < job->count; i++) {
        struct pir_decoding decoding = decoding_for(job, i);
        uint8_t *row = decoding.row;
        decoding.row = job->rows.data + job->count * row_bytes;
        decoding.hint = job->preamble_bytes ? preamble_of(job, peer) : job->hints[peer].data;
        decoding.answers[0] = answer_of(job, peer, i / job->rows_a_query);
        status result = fetch->scheme->reconstruct(&fetch->shape, &decoding, error);
        if (result == ERR_NOT_FOUND) {
            job->states[i] = ROW_MISSED;
        } else if (result != OK && result != ERR_CORRUPT) {
            return result;
        } else if (result != OK || decoding.liars) {
            fetch->liars |= bit(peer);
        } else if (job->states[i] == ROW_OPEN) {
            memcpy(row, decoding.row, row_bytes);
            job->states[i] = ROW_DECODED;
        }
    }
    return OK;
}

/* Makes sure of a daemon's hint. A daemon can craft its hint and its answers so that whether they
 * fit depends on the row, and fetching the hint again after a misfit would then reveal the row. So
 * it is fetched only if it is not cached or the daemon names another, and it is cached whether or
 * not it fits. */
static status settle_hint(struct pir_job *job, unsigned peer, struct error *error)
{
    struct round *round = &job->round;
    struct hint *hint = &job->hints[peer];
    uint64_t named = round->calls[peer].reply->hint_checksum;
    job->hinted |= bit(peer);
    if (hint->data && (named == 0 || named == hint_checksum(hint)))
        return OK;

    bool moved = false;
    struct error fault = {0};
    hint_free(hint);
    TRY(hint_download(hint, job->fetch, peer, &moved, &fault, error));
    if (hint->data) {
        hint_save(hint, job->fetch, peer);
        return OK;
    }
    round_fail(round, peer, &fault);
    round->conflicted |= moved ? bit(peer) : 0;
    return OK;
}

static status decode_replicas(struct pir_job *job, struct error *error)
{
    FOR_PEERS (peer, job->fetch->scheme->hint_bytes ? job->round.answered & ~job->hinted : 0)
        TRY(settle_hint(job, peer, error));
    FOR_PEERS (peer, job->round.answered)
        TRY(decode_one(job, peer, error));
    return OK;
}

status answers_decode(struct pir_job *job, struct error *error)
{
    return is_single(job) ? decode_replicas(job, error) : decode_shares(job, error);
}
