#include "client/gateway/objects/bucket.h"

#include <stdlib.h>

#include "client/gateway/protocol/refusal.h"
#include "client/lib/home/keyring.h"
#include "client/lib/store/plan.h"

#define UNWRITTEN_BYTES (24 * MIB)
#define UNSENT_BYTES (48 * MIB)
#define FETCHING_BYTES (56 * MIB)
#define MOST_IDLE_SESSIONS 8

status buckets_add(struct buckets *buckets, const struct record *record, struct error *error)
{
    TRY(store_refuse_table(record, error));
    if (record->store.array_slots > 0)
        return FAIL(error, ERR_INVALID, "'%s' is an array; only a store of files can be a bucket",
                    record->name);
    for (size_t i = 0; i < buckets->count; i++)
        if (strcmp(buckets->list[i].name, record->name) == 0)
            return FAIL(error, ERR_INVALID, "'%s' is named twice", record->name);
    /* A method that cannot work on this store is better refused now than at each read. */
    struct plan plan;
    if (buckets->privacy)
        TRY(plan_choose(&plan, record, run_slots(record->now.slot_bytes), buckets->privacy, 1,
                        false, false, error));

    struct bucket *list = reallocarray(buckets->list, buckets->count + 1, sizeof *list);
    if (!list)
        return FAIL_MEMORY(error);
    buckets->list = list;
    struct bucket *bucket = &list[buckets->count++];
    const struct buffer *epochs = &record->store.epoch_starts;
    size_t capacity = slot_capacity(record);
    *bucket = (struct bucket){buckets, .created = epochs->size ? (int64_t)load64(epochs->data) : 0,
                              .group_bytes = group_slots(capacity) * capacity,
                              .mutex = PTHREAD_MUTEX_INITIALIZER};
    memcpy(bucket->name, record->name, sizeof bucket->name);
    return OK;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct bucket *)a)->name, ((const struct bucket *)b)->name);
}

status buckets_start(struct buckets *buckets, struct error *error)
{
    buckets->unwritten = BUDGET_OF(UNWRITTEN_BYTES);
    buckets->unsent = BUDGET_OF(UNSENT_BYTES);
    buckets->fetching = BUDGET_OF(FETCHING_BYTES);
    qsort(buckets->list, buckets->count, sizeof *buckets->list, by_name);
    for (size_t i = 0; i < buckets->count; i++)
        TRY(committer_start(&buckets->list[i].committer, buckets->home, buckets->list[i].name,
                            error));
    return OK;
}

void buckets_close(struct buckets *buckets)
{
    for (size_t i = 0; i < buckets->count; i++) {
        committer_stop(buckets->list[i].committer);
        for (struct session *session = buckets->list[i].idle, *next; session; session = next) {
            next = session->next;
            session_close(session);
        }
    }
    free(buckets->list);
    buckets->list = NULL;
    buckets->count = 0;
}

bool bucket_exists(const struct bucket *bucket)
{
    struct error ignored;
    return keyring_find((struct home *)bucket->all->home, bucket->name, &ignored) == OK;
}

status buckets_find(struct buckets *buckets, const char *name, struct bucket **bucket,
                    struct error *error)
{
    for (size_t i = 0; i < buckets->count; i++) {
        *bucket = &buckets->list[i];
        if (strcmp((*bucket)->name, name) == 0 && bucket_exists(*bucket))
            return OK;
    }
    *bucket = NULL;
    return REFUSE(error, NoSuchBucket, "this gateway serves no store of that name");
}

static struct session *take_session(struct bucket *bucket)
{
    pthread_mutex_lock(&bucket->mutex);
    struct session *session = bucket->idle;
    if (session) {
        bucket->idle = session->next;
        bucket->idle_count--;
    }
    pthread_mutex_unlock(&bucket->mutex);
    return session ? session : session_open(bucket->all->home);
}

static void return_session(struct bucket *bucket, struct session *session)
{
    pthread_mutex_lock(&bucket->mutex);
    bool kept = bucket->idle_count < MOST_IDLE_SESSIONS;
    if (kept) {
        session->next = bucket->idle;
        bucket->idle = session;
        bucket->idle_count++;
    }
    pthread_mutex_unlock(&bucket->mutex);
    if (!kept)
        session_close(session);
}

struct reading {
    store_reader *read;
    void *context;
    bool hides;
};

static status read_store(struct store *store, void *context, struct error *error)
{
    const struct reading *reading = context;
    if (reading->hides)
        TRY(directory_load_all(&store->directory, error));
    return reading->read(store, reading->context, error);
}

status bucket_read(struct bucket *bucket, bool content, store_reader *read, void *context,
                   struct error *error)
{
    struct reading reading = {read, context, bucket->all->privacy != NULL};
    struct session *session = take_session(bucket);
    if (!session)
        return FAIL_MEMORY(error);
    status result = store_read_in(&session->memory, &session->home, bucket->name,
                                  content && reading.hides ? STORE_READ_PRIVATE : STORE_READ,
                                  STORE_FILES, read_store, &reading, error);
    session_rest(session, result == OK ? NULL : error);
    return_session(bucket, session);
    return result;
}
