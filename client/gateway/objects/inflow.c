#include "client/gateway/objects/inflow.h"

#include <inttypes.h>
#include <stdio.h>

#include <sodium.h>

#include "client/gateway/objects/place.h"
#include "client/gateway/protocol/refusal.h"
#include "client/lib/store/hidden.h"
#include "common/base/scope.h"

struct inflow {
    struct bucket *bucket;
    size_t block_bytes, first_bytes;
    struct buffer filling;
    struct lock claim; /* held from the first full block on */
    bool named;

    /* For the committer's thread: */
    struct listing written; /* the hidden entry, as the latest job has left it */
    uint64_t commit;        /* the number of that job's change */

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t released;
    unsigned pending; /* blocks that the committer has */
    struct error failure;
};

struct block {
    struct job job;
    struct inflow *inflow;
    struct buffer data;
    struct share share;
    struct error error;
};

status inflow_open(struct inflow **inflow, struct bucket *bucket, uint64_t expected,
                   struct error *error)
{
    size_t block_bytes = max64(1, MIB / bucket->group_bytes) * bucket->group_bytes;
    if (!(*inflow = malloc(sizeof **inflow)))
        return FAIL_MEMORY(error);
    **inflow =
        (struct inflow){bucket, block_bytes, min64(expected, block_bytes),
                        .mutex = PTHREAD_MUTEX_INITIALIZER, .released = PTHREAD_COND_INITIALIZER};
    /* The number fits a lock's offset, and is never 0. */
    uint64_t number;
    char name[sizeof HIDDEN_INCOMING + 24];
    randombytes_buf(&number, sizeof number);
    snprintf(name, sizeof name, HIDDEN_INCOMING "/%" PRIu64, number >> 2 | 1);
    struct entry entry = {.name = name, .type = ENTRY_FILE, .mode = 0600, .epoch = UINT64_MAX};
    return listing_add(&(*inflow)->written, &entry, error);
}

static status first_failure(struct inflow *inflow, struct error *error)
{
    pthread_mutex_lock(&inflow->mutex);
    status result = inflow->failure.status;
    if (result != OK)
        *error = inflow->failure;
    pthread_mutex_unlock(&inflow->mutex);
    return result;
}

/* Nobody waits for a block to be durable, so its change may have failed since. The directory shows
 * whether all the earlier blocks are there. */
static status require_earlier(struct inflow *inflow, struct commit *commit, struct error *error)
{
    const struct entry *written = listing_entries(&inflow->written);
    SCOPED(listing_free) struct listing stored = {0};
    struct error failure;
    bool whole = first_failure(inflow, &failure) == OK;
    if (whole && written->size > 0 && inflow->commit != commit->number) {
        TRY(directory_find(&commit->store.directory, written->name, &stored, error));
        whole = listing_size(&stored) > 0 &&
                entries_equal(&stored, listing_entries(&stored), &inflow->written, written);
    }
    if (!whole)
        return REFUSE(error, ServiceUnavailable,
                      "the daemons have failed to store a part of the body; send it again");
    inflow->commit = commit->number;
    return OK;
}

/* Whether the change's latest bytes are this body's, so that its next may join their extent. */
static bool has_last_extent(const struct inflow *inflow, const struct writer *writer)
{
    const struct entry *written = listing_entries(&inflow->written);
    size_t count = writer_extent_count(writer);
    if (written->run_count == 0 || count == 0)
        return false;
    const struct run *run = &entry_runs(&inflow->written, written)[written->run_count - 1];
    const struct extent *extent = &writer_extents(writer)[count - 1];
    return run->position + run->length == extent->position + extent->length;
}

static status store_bytes(struct inflow *inflow, struct commit *commit, const struct buffer *data,
                          struct error *error)
{
    struct entry *written = listing_entries(&inflow->written);
    struct edit *edit;
    TRY(require_earlier(inflow, commit, error));
    TRY(commit_edit(commit, &edit, error));
    written->epoch = min64(written->epoch, commit_epoch(commit));
    for (size_t at = 0, room; at < data->size; at += room) {
        uint8_t *to;
        struct run run;
        TRY(edit_room(edit, data->size - at, &to, &room, error));
        room = min64(room, data->size - at);
        memcpy(to, data->data + at, room);
        TRY(edit_fill(edit, room, has_last_extent(inflow, &edit->writer), &run, error));
        TRY(listing_add_run(&inflow->written, written, run, error));
        written->size += room;
    }
    return OK;
}

static status apply_block(struct job *job, struct commit *commit, struct error *error)
{
    struct block *block = (struct block *)job;
    const struct listing *written = &block->inflow->written;
    TRY(store_bytes(block->inflow, commit, &block->data, error));
    return directory_set_entry(&commit->store.directory, written, listing_entries(written), true,
                               error);
}

static void release_block(struct job *job)
{
    struct block *block = (struct block *)job;
    struct inflow *inflow = block->inflow;
    buffer_free(&block->data);
    share_return(&block->share);
    pthread_mutex_lock(&inflow->mutex);
    if (inflow->failure.status == OK)
        inflow->failure = block->error;
    inflow->pending--;
    pthread_cond_signal(&inflow->released);
    pthread_mutex_unlock(&inflow->mutex);
    free(block);
}

static status claim(struct inflow *inflow, struct error *error)
{
    const char *name = listing_entries(&inflow->written)->name;
    return lock_claim(&inflow->claim, (struct home *)inflow->bucket->all->home,
                      inflow->bucket->name, strtoll(strrchr(name, '/') + 1, NULL, 10), error);
}

static status submit_block(struct inflow *inflow, struct error *error)
{
    TRY(first_failure(inflow, error));
    if (!inflow->claim.held)
        TRY(claim(inflow, error));
    struct block *block = calloc(1, sizeof *block);
    if (!block)
        return FAIL_MEMORY(error);
    block->job = (struct job){apply_block, release_block, .bytes = inflow->filling.size,
                              .error = &block->error};
    block->inflow = inflow;
    block->data = inflow->filling;
    inflow->filling = (struct buffer){0};
    share_take(&block->share, &inflow->bucket->all->unwritten, block->data.size, UNTIL_FREE);
    pthread_mutex_lock(&inflow->mutex);
    inflow->pending++;
    pthread_mutex_unlock(&inflow->mutex);
    committer_submit(inflow->bucket->committer, &block->job);
    return OK;
}

status inflow_add(void *context, const uint8_t *data, size_t size, struct error *error)
{
    struct inflow *inflow = context;
    struct buffer *filling = &inflow->filling;
    for (size_t at = 0, part; at < size; at += part) {
        if (filling->size == inflow->block_bytes)
            TRY(submit_block(inflow, error));
        if (!filling->data)
            TRY(buffer_reserve(
                filling, inflow->claim.held ? inflow->block_bytes : inflow->first_bytes, error));
        part = min64(size - at, inflow->block_bytes - filling->size);
        TRY(buffer_append(filling, data + at, part, error));
    }
    return OK;
}

/* Blocks touch no name that another job does, so the committer takes them in order, and before the
 * last job. */
status inflow_finish(struct inflow *inflow, struct job *job, struct error *error)
{
    job->bytes = inflow->filling.size;
    status result = committer_run(inflow->bucket->committer, job, error);
    inflow->named = result == OK;
    /* The reason that a block has failed for says more than that of the last job. */
    if (result != OK)
        TRY(first_failure(inflow, error));
    return result;
}

status inflow_deliver(struct inflow *inflow, struct commit *commit, struct listing *listing,
                      struct error *error)
{
    const struct entry *written = listing_entries(&inflow->written);
    bool hidden = written->size > 0;
    TRY(store_bytes(inflow, commit, &inflow->filling, error));
    if (hidden)
        TRY(directory_set_entry(&commit->store.directory, &inflow->written, written, false, error));
    return listing_add_content(listing, &inflow->written, written, error);
}

void inflow_close(struct inflow **closed)
{
    struct inflow *inflow = *closed;
    if (!inflow)
        return;
    pthread_mutex_lock(&inflow->mutex);
    while (inflow->pending > 0)
        pthread_cond_wait(&inflow->released, &inflow->mutex);
    pthread_mutex_unlock(&inflow->mutex);
    bool abandoned = inflow->claim.held && !inflow->named;
    lock_release(&inflow->claim);
    if (abandoned)
        committer_tidy(inflow->bucket->committer);
    buffer_free(&inflow->filling);
    listing_free(&inflow->written);
    free(inflow);
    *closed = NULL;
}
