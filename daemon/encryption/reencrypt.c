#include "daemon/encryption/reencrypt.h"

#include <openssl/evp.h>
#include <sodium.h>
#include <uv.h>

#include "common/base/buffer.h"
#include "common/base/openssl.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

#define TAG_BYTES 16

/* A unit is the slots that one thread updates at a time. Each unit gets one tag, so its size is
 * part of the digest's definition: a sixteenth of a run, or else one slot. */
static size_t unit_slots(size_t slot_bytes)
{
    return max64(run_slots(slot_bytes) / 16, 1);
}

struct worker {
    struct ue_state *token;
    EVP_CIPHER_CTX *gmac;
};

struct team {
    struct batch *batch;
    const uint8_t **runs;
    uint8_t *tags;
    uint8_t key[32];
    uint64_t first_unit;
    size_t unit_slots, units_a_run, units;
    struct worker workers[MAX_WORKERS];
    _Atomic uint64_t failed_slots;
    atomic_bool failed, cancelled;
    struct error *error;
};

struct unit {
    struct team *team;
    struct worker *worker;
    size_t index;
};

static status open_worker(struct team *team, struct worker *worker, struct error *error)
{
    worker->gmac = openssl_cipher("AES-256-GCM", team->key, true);
    if (!worker->gmac)
        return FAIL_MEMORY(error);
    return team->batch->scheme->open_token(&worker->token, team->batch->token, error);
}

/* The nonce is the unit's number, so it is used again if the unit is computed again after a
 * restart. That is harmless, because a tag leaves the daemon only hashed into the digest. */
static status tag_unit(const struct unit *unit, const uint8_t *data, size_t size,
                       struct error *error)
{
    EVP_CIPHER_CTX *gmac = unit->worker->gmac;
    uint8_t nonce[12] = {0}, *tag = unit->team->tags + unit->index * TAG_BYTES;
    int length;
    store64(nonce, unit->team->first_unit + unit->index);
    if (!EVP_EncryptInit_ex(gmac, NULL, NULL, NULL, nonce) ||
        !EVP_EncryptUpdate(gmac, NULL, &length, data, (int)size) ||
        !EVP_EncryptFinal_ex(gmac, tag, &length) ||
        !EVP_CIPHER_CTX_ctrl(gmac, EVP_CTRL_GCM_GET_TAG, TAG_BYTES, tag))
        return FAIL(error, ERR_UNAVAILABLE, "OpenSSL could not compute a GMAC");
    return OK;
}

static status update_unit(void *context, struct error *error)
{
    const struct unit *unit = context;
    struct team *team = unit->team;
    const struct batch *batch = team->batch;
    size_t slot_bytes = batch->source->slot_bytes, bytes = team->unit_slots * slot_bytes;
    size_t plain_bytes = batch->source->meta->settings->plain_bytes;
    const uint8_t *in =
        team->runs[unit->index / team->units_a_run] + unit->index % team->units_a_run * bytes;
    uint8_t *out = batch->out + unit->index * bytes;

    uint64_t first = (team->first_unit + unit->index) * team->unit_slots;
    size_t count =
        min64(batch->source->slots - min64(batch->source->slots, first), team->unit_slots);
    for (size_t i = 0, at = 0; i < count; i++, at += slot_bytes) {
        if (!batch->scheme->update(unit->worker->token, out + at, in + at, plain_bytes,
                                   first + i)) {
            memcpy(out + at, in + at, slot_bytes);
            team->failed_slots++;
        }
    }
    memset(out + count * slot_bytes, 0, bytes - count * slot_bytes);
    *batch->progress += count;
    return tag_unit(unit, out, count * slot_bytes, error);
}

static void run_task(void *context, unsigned worker, size_t index)
{
    struct team *team = context;
    struct batch *batch = team->batch;
    if (*batch->cancel[0] || *batch->cancel[1])
        team->cancelled = true;
    if (team->cancelled || team->failed)
        return;

    struct unit unit = {team, &team->workers[worker], index};
    struct error error;
    status result = unit.worker->token ? OK : open_worker(team, unit.worker, &error);
    if (result == OK)
        result = view_visit(batch->source, update_unit, &unit, &error);
    if (result != OK && !atomic_exchange(&team->failed, true))
        *team->error = error;
}

/* Job 0 computes the batch, and job 1 calls `meanwhile`. They are separate so that the thread for
 * `meanwhile` never joins in the computing, which would exceed `threads`. */
static void run_job(void *context, unsigned worker, size_t index)
{
    (void)worker;
    struct team *team = context;
    struct batch *batch = team->batch;
    if (index == 1) {
        batch->meanwhile(batch->context);
        return;
    }
    uint64_t start = uv_hrtime();
    parallel_for(batch->threads, team->units, run_task, team);
    batch->nanoseconds = uv_hrtime() - start;
    /* Drop the old runs from the page cache, so that the updated ones take their place there and
     * push out no other memory's. */
    if (!team->failed && !team->cancelled)
        view_evict(batch->source, team->runs, batch->runs);
}

static void fold(struct cursor *cursor, const uint8_t *tags, size_t size)
{
    crypto_generichash_state state;
    crypto_generichash_init(&state, NULL, 0, DIGEST_BYTES);
    crypto_generichash_update(&state, cursor->digest, DIGEST_BYTES);
    crypto_generichash_update(&state, tags, size);
    crypto_generichash_final(&state, cursor->digest, DIGEST_BYTES);
    cursor->runs++;
}

status reencrypt_batch(struct batch *batch, struct cursor *cursor, struct error *error)
{
    static const uint8_t purpose[] = "ismr rotation digest";
    struct team team = {.batch = batch, .error = error};
    team.unit_slots = unit_slots(batch->source->slot_bytes);
    team.units_a_run = batch->source->run_slots / team.unit_slots;
    team.units = batch->runs * team.units_a_run;
    team.first_unit = cursor->runs * team.units_a_run;

    SCOPED(buffer_free) struct buffer tags = {0};
    TRY(buffer_reserve(&tags, team.units * TAG_BYTES, error));
    SCOPED(free_pointer) const uint8_t **runs = malloc(batch->runs * sizeof *runs);
    if (!runs)
        return FAIL_MEMORY(error);
    TRY(view_find_runs(batch->source, cursor->runs, batch->runs, runs, error));
    team.runs = runs;
    team.tags = tags.data;

    crypto_generichash(team.key, sizeof team.key, batch->token, batch->scheme->token_bytes, purpose,
                       sizeof purpose - 1);
    parallel_for(2, batch->meanwhile ? 2 : 1, run_job, &team);
    for (size_t i = 0; i < MAX_WORKERS; i++) {
        batch->scheme->close(team.workers[i].token);
        EVP_CIPHER_CTX_free(team.workers[i].gmac);
    }
    sodium_memzero(team.key, sizeof team.key);

    batch->cancelled = team.cancelled;
    if (team.failed || team.cancelled)
        return team.failed ? error->status : OK;
    for (size_t run = 0; run < batch->runs; run++)
        fold(cursor, tags.data + run * team.units_a_run * TAG_BYTES, team.units_a_run * TAG_BYTES);
    cursor->failed_slots += team.failed_slots;
    return OK;
}

size_t reencrypt_least_runs(size_t slot_bytes, unsigned threads)
{
    return divide_up(threads, run_slots(slot_bytes) / unit_slots(slot_bytes));
}
