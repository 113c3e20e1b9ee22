#include "client/lib/encryption/ue_client.h"

#include <stdlib.h>

#include "common/base/parallel.h"

/* Starting a thread takes about as long as this fraction of a second's work. */
#define THREADS_A_SECOND 10000
#define BATCH_BYTES (2 * MIB)
#define BATCHES_A_SECOND 5

struct worker {
    struct ue_state *key;
    struct seal *seal;
    struct error error;
};

struct ue_client {
    const struct record *record;
    const uint8_t *key;
    uint64_t epoch;
    struct slot *slots; /* the batch in hand */
    struct parallel loop;
    unsigned most_workers, ready_workers;
    struct worker workers[];
};

status ue_client_open(struct ue_client **client, const struct record *record, bool latest,
                      struct error *error)
{
    bool next = latest && record_is_rotating(record);
    unsigned workers = parallel_workers();
    *client = calloc(1, sizeof **client + workers * sizeof(struct worker));
    if (!*client)
        return FAIL_MEMORY(error);
    (*client)->record = record;
    (*client)->key = next ? record->store.next_key : record->store.key;
    (*client)->epoch = record->epoch + next;
    (*client)->most_workers = workers;
    return OK;
}

void ue_client_close(struct ue_client **client)
{
    if (!*client)
        return;
    parallel_finish(&(*client)->loop);
    for (unsigned i = 0; i < (*client)->most_workers; i++) {
        (*client)->record->store.scheme->close((*client)->workers[i].key);
        seal_close((*client)->workers[i].seal);
    }
    free(*client);
    *client = NULL;
}

static status ready_worker(struct ue_client *client, struct worker *worker, struct error *error)
{
    const struct record *record = client->record;
    if (!worker->key)
        TRY(record->store.scheme->open_key(&worker->key, client->key, error));
    seal_close(worker->seal);
    return seal_open(&worker->seal, record->store.mac_key, record->id, record->store.plain_bytes,
                     error);
}

static status start(struct ue_client *client, struct slot *slots, size_t count,
                    void (*body)(void *, unsigned, size_t), struct error *error)
{
    const struct record *record = client->record;
    uint64_t worth =
        count * record->store.plain_bytes * THREADS_A_SECOND / record->store.scheme->usual_rate();
    unsigned workers = (unsigned)max64(1, min64(min64(worth, count), client->most_workers));
    for (; client->ready_workers < workers; client->ready_workers++)
        TRY(ready_worker(client, &client->workers[client->ready_workers], error));

    client->slots = slots;
    parallel_start(&client->loop, workers, count, body, client);
    return OK;
}

status ue_client_await(struct ue_client *client, struct error *error)
{
    parallel_finish(&client->loop);
    for (unsigned i = 0; i < client->ready_workers; i++) {
        if (client->workers[i].error.status != OK) {
            *error = client->workers[i].error;
            return error->status;
        }
    }
    return OK;
}

static void hash_parts(struct slot *slot)
{
    for (size_t i = 0; i < slot->part_count; i++) {
        struct part *part = &slot->parts[i];
        size_t from = min64(part->offset, slot->length);
        sha256(part->hash, slot->plain + SEAL_HEADER_BYTES + from,
               min64(part->length, slot->length - from));
    }
}

static void encrypt_one(void *context, unsigned number, size_t index)
{
    struct ue_client *client = context;
    struct worker *worker = &client->workers[number];
    struct slot *slot = &client->slots[index];
    hash_parts(slot);
    /* ue_client_await reports any error. */
    if (seal_apply(worker->seal, slot->plain, slot->index, slot->stamp, slot->length,
                   &worker->error) == OK)
        ignore(client->record->store.scheme->encrypt(worker->key, slot->cipher, slot->plain,
                                                     client->record->store.plain_bytes,
                                                     &worker->error));
}

static void open_slot(struct ue_client *client, struct worker *worker, struct slot *slot,
                      const uint8_t *cipher)
{
    enum ue_verdict verdict = client->record->store.scheme->decrypt(
        worker->key, slot->plain, cipher, client->record->store.plain_bytes, client->epoch);
    /* The tag is checked and the parts are hashed whatever the verdict, so that a failure takes as
     * long as a success. */
    bool sealed = seal_check(worker->seal, slot->plain, slot->index, &worker->error) == OK;
    slot->stamp = seal_stamp(slot->plain);
    slot->length = min64(seal_length(slot->plain), slot_capacity(client->record));
    hash_parts(slot);
    slot->verdict = !sealed || verdict == UE_MALFORMED ? VERDICT_BAD
                    : verdict == UE_NOISY              ? VERDICT_NOISY
                                                       : VERDICT_GOOD;
}

static void decrypt_one(void *context, unsigned number, size_t index)
{
    struct ue_client *client = context;
    struct slot *slot = &client->slots[index];
    if (!slot->vacant || slot->decoy)
        open_slot(client, &client->workers[number], slot,
                  slot->vacant ? slot->decoy : slot->cipher);
    if (slot->vacant) {
        slot->verdict = VERDICT_GOOD;
        slot->stamp = slot->length = 0;
    }
}

status ue_client_encrypt(struct ue_client *client, struct slot *slots, size_t count,
                         struct error *error)
{
    return start(client, slots, count, encrypt_one, error);
}

status ue_client_decrypt(struct ue_client *client, struct slot *slots, size_t count,
                         struct error *error)
{
    return start(client, slots, count, decrypt_one, error);
}

size_t batch_slots(const struct record *record)
{
    const struct ue_scheme *scheme = record->store.scheme;
    size_t plain_bytes = record->store.plain_bytes, slot_bytes = scheme->cipher_bytes(plain_bytes);
    uint64_t bytes =
        min64(BATCH_BYTES, scheme->usual_rate() * parallel_workers() / BATCHES_A_SECOND);
    /* A power of two, so that batches line up with the daemons' runs. */
    size_t slots = 1;
    while ((2 * slots * plain_bytes <= bytes || slots < parallel_workers()) &&
           2 * slots * slot_bytes <= MAX_DATA_BYTES)
        slots *= 2;
    return slots;
}

status batch_make(struct batch *batch, const struct record *record, uint64_t needed,
                  struct error *error)
{
    size_t plain_bytes = record->store.plain_bytes;
    size_t slot_bytes = record->store.scheme->cipher_bytes(plain_bytes);
    batch->capacity = max64(1, min64(batch_slots(record), needed));
    batch->slots = calloc(batch->capacity, sizeof *batch->slots);
    if (!batch->slots)
        return FAIL_MEMORY(error);
    TRY(buffer_reserve(&batch->plain, batch->capacity * plain_bytes, error));
    TRY(buffer_reserve(&batch->cipher, batch->capacity * slot_bytes, error));
    for (size_t i = 0; i < batch->capacity; i++) {
        batch->slots[i].plain = batch->plain.data + i * plain_bytes;
        batch->slots[i].cipher = batch->cipher.data + i * slot_bytes;
    }
    return OK;
}

void batch_free(struct batch *batch)
{
    free(batch->slots);
    buffer_free(&batch->plain);
    buffer_free(&batch->cipher);
    *batch = (struct batch){0};
}
