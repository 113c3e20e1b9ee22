#include "client/gateway/objects/committer.h"

#include "client/gateway/objects/budget.h"
#include "client/lib/replication/catch_up.h"
#include "client/lib/store/hidden.h"
#include "common/base/clock.h"
#include "common/base/scope.h"
#include "common/base/thread.h"

#define LONGEST_CHANGE_MS 1000    /* for which other commands are kept out */
#define LINGER_MS 50              /* for more of a body, while nobody waits for the change */
#define OVERTIME_BYTES (32 * MIB) /* that are still written once somebody does */
#define STREAM_BYTES (64 * MIB)   /* what to size batches for, if a body is on its way */
#define MOST_JOBS 2048
#define LONGEST_MUSTER_MS 10

struct committer {
    const char *name;
    struct session *session;
    pthread_t thread;
    uint64_t commits;
    /* Clients that have been answered soon send their next request. If each change began at once,
     * they would split into two groups that take turns. So it waits a fraction of a change's time
     * for as many jobs as were about at the end of the last. */
    size_t muster;
    uint64_t muster_ends;

    pthread_mutex_t mutex; /* guards the rest, and the `done` of jobs */
    pthread_cond_t submitted, finished;
    struct job *queue;
    bool untidy;  /* the store may have incoming entries that nobody claims */
    bool failing; /* the latest change has failed */
    bool stopping;
};

/* A change, and the jobs that wait for it. */
struct gathering {
    struct commit commit;
    struct job *waiting;
    size_t count;
    bool has_begun_jobs;
    uint64_t began, overtime;
};

status commit_edit(struct commit *commit, struct edit **edit, struct error *error)
{
    *edit = &commit->edit;
    if (commit->edit.store)
        return OK;
    return commit->removes ? edit_begin_removal(*edit, &commit->store, error)
                           : edit_begin(*edit, &commit->store, commit->expected, error);
}

uint64_t commit_epoch(const struct commit *commit)
{
    return replicas_revision(&commit->store.memory->replicas, true).epoch;
}

static bool overlap(const char *a, const char *b)
{
    return a && b && (name_is_within(a, b) || name_is_within(b, a));
}

static bool may_join(const struct gathering *gathering, const struct job *job)
{
    for (const struct job *other = gathering->waiting; other; other = other->next)
        if (overlap(job->key, other->key) || overlap(job->hidden, other->hidden))
            return false;
    return job->removes == gathering->commit.removes;
}

static bool is_full(const struct gathering *gathering)
{
    const struct edit *edit = &gathering->commit.edit;
    return gathering->count >= MOST_JOBS || gathering->overtime >= OVERTIME_BYTES ||
           clock_ms() - gathering->began >= LONGEST_CHANGE_MS ||
           (edit->store && edit_is_checkpoint_due(edit));
}

/* Takes the first job that may join the change, or gives NULL if the change should end. */
static struct job *next_job(struct committer *committer, struct gathering *gathering)
{
    uint64_t deadline = !gathering->waiting && !gathering->commit.removes ? clock_ms() + LINGER_MS
                        : gathering->count < committer->muster            ? committer->muster_ends
                                                                          : 0;
    struct job **link, *job;
    pthread_mutex_lock(&committer->mutex);
    while (!committer->queue && wait_until(&committer->submitted, &committer->mutex, deadline))
        continue;
    for (link = &committer->queue; *link && !may_join(gathering, *link);)
        link = &(*link)->next;
    bool someone_waits = gathering->waiting || link != &committer->queue;
    if ((job = *link)) {
        *link = job->next;
        gathering->overtime += someone_waits ? job->bytes : 0;
    }
    pthread_mutex_unlock(&committer->mutex);
    return job;
}

static status apply(struct gathering *gathering, struct job *job, struct error *error)
{
    status result = job->apply(job, &gathering->commit, error);
    gathering->has_begun_jobs = true;
    bool refused = result != OK && error->detail;
    if (result != OK)
        *job->error = *error;
    if (job->release) {
        job->release(job);
    } else {
        job->next = gathering->waiting;
        gathering->waiting = job;
        gathering->count++;
    }
    return refused ? OK : result;
}

static status remove_abandoned(struct commit *commit, struct error *error)
{
    SCOPED(listing_free) struct listing abandoned = {0};
    struct edit *edit;
    TRY(hidden_find_abandoned(&commit->store, &abandoned, error));
    if (listing_size(&abandoned) == 0)
        return OK;
    TRY(commit_edit(commit, &edit, error));
    return edit_replace(edit, &abandoned, &(struct listing){0}, error);
}

static status fill_and_commit(struct committer *committer, struct gathering *gathering, bool tidies,
                              struct error *error)
{
    struct commit *commit = &gathering->commit;
    gathering->began = clock_ms();
    if (tidies)
        TRY(remove_abandoned(commit, error));
    for (struct job *job; !is_full(gathering) && (job = next_job(committer, gathering));)
        TRY(apply(gathering, job, error));
    if (commit->edit.store)
        return edit_commit(&commit->edit, error);
    /* With nothing to change, success still says that the daemons are as the answer says. */
    return gathering->waiting ? catch_up_require(commit->store.memory, error) : OK;
}

/* Gives jobs their result. One that has been refused keeps that. */
static void finish(struct committer *committer, struct job *jobs, const struct error *failure)
{
    for (struct job *job = jobs, *next; job; job = next) {
        next = job->next;
        if (failure && job->error->status == OK)
            *job->error = *failure;
        if (job->release) {
            job->release(job);
            continue;
        }
        pthread_mutex_lock(&committer->mutex);
        job->done = true;
        pthread_mutex_unlock(&committer->mutex);
    }
    pthread_cond_broadcast(&committer->finished);
}

static struct job *take_queue(struct committer *committer)
{
    pthread_mutex_lock(&committer->mutex);
    struct job *jobs = committer->queue;
    committer->queue = NULL;
    pthread_mutex_unlock(&committer->mutex);
    return jobs;
}

static void plan_muster(struct committer *committer, const struct gathering *gathering)
{
    uint64_t now = clock_ms();
    committer->muster_ends = now + 1 + min64((now - gathering->began) / 3, LONGEST_MUSTER_MS);
    committer->muster = gathering->count;
    pthread_mutex_lock(&committer->mutex);
    for (const struct job *job = committer->queue; job; job = job->next)
        committer->muster += !job->release;
    pthread_mutex_unlock(&committer->mutex);
}

static bool make_change(struct committer *committer, struct gathering *gathering, bool tidies)
{
    struct session *session = committer->session;
    struct commit *commit = &gathering->commit;
    struct error error;
    commit->store.memory = &session->memory;
    commit->number = ++committer->commits;
    lock_give_way(&session->home, committer->name);
    bool made =
        store_open(&commit->store, &session->home, committer->name, STORE_FILES, &error) == OK &&
        fill_and_commit(committer, gathering, tidies, &error) == OK;
    edit_end(&commit->edit);
    store_close(&commit->store);
    session_rest(session, made ? NULL : &error);
    plan_muster(committer, gathering);
    /* After a failure that came before any job, each would only wait for the same one. */
    finish(committer,
           made || gathering->has_begun_jobs ? gathering->waiting : take_queue(committer),
           made ? NULL : &error);
    return made;
}

static uint64_t expected_bytes(const struct job *jobs)
{
    uint64_t bytes = 0;
    for (const struct job *job = jobs; job; job = job->next)
        bytes += job->release ? STREAM_BYTES : job->bytes + KIB;
    return bytes;
}

/* Tidying waits for a change to succeed, or it would be tried without end on a store that is down.
 * But removals are what a full disk needs, so it also goes with those. */
static bool should_tidy(const struct committer *committer)
{
    return committer->untidy &&
           (!committer->failing || (committer->queue && committer->queue->removes));
}

static void *run(void *argument)
{
    struct committer *committer = argument;
    pthread_mutex_lock(&committer->mutex);
    while (committer->queue || should_tidy(committer) || !committer->stopping) {
        bool tidies = should_tidy(committer);
        if (!committer->queue && !tidies) {
            pthread_cond_wait(&committer->submitted, &committer->mutex);
            continue;
        }
        struct gathering gathering = {.commit.removes = tidies || committer->queue->removes,
                                      .commit.expected = expected_bytes(committer->queue)};
        committer->untidy &= !tidies;
        pthread_mutex_unlock(&committer->mutex);
        bool made = make_change(committer, &gathering, tidies);
        pthread_mutex_lock(&committer->mutex);
        committer->untidy |= tidies && !made;
        committer->failing = !made;
    }
    pthread_mutex_unlock(&committer->mutex);
    return NULL;
}

status committer_start(struct committer **committer, const struct home *home, const char *name,
                       struct error *error)
{
    struct committer *made = malloc(sizeof *made);
    struct session *session = session_open(home);
    if (made && session) {
        *made = (struct committer){name,
                                   session,
                                   .mutex = PTHREAD_MUTEX_INITIALIZER,
                                   .submitted = PTHREAD_COND_INITIALIZER,
                                   .finished = PTHREAD_COND_INITIALIZER,
                                   .untidy = true};
        if (thread_start(&made->thread, run, made) == 0) {
            *committer = made;
            return OK;
        }
    }
    session_close(session);
    free(made);
    return FAIL_MEMORY(error);
}

void committer_stop(struct committer *committer)
{
    if (!committer)
        return;
    pthread_mutex_lock(&committer->mutex);
    committer->stopping = true;
    pthread_cond_signal(&committer->submitted);
    pthread_mutex_unlock(&committer->mutex);
    pthread_join(committer->thread, NULL);
    session_close(committer->session);
    free(committer);
}

void committer_submit(struct committer *committer, struct job *jobs)
{
    pthread_mutex_lock(&committer->mutex);
    struct job **link = &committer->queue;
    while (*link)
        link = &(*link)->next;
    *link = jobs;
    pthread_cond_signal(&committer->submitted);
    pthread_mutex_unlock(&committer->mutex);
}

status committer_await(struct committer *committer, struct job *job)
{
    pthread_mutex_lock(&committer->mutex);
    while (!job->done)
        pthread_cond_wait(&committer->finished, &committer->mutex);
    pthread_mutex_unlock(&committer->mutex);
    return job->error->status;
}

status committer_run(struct committer *committer, struct job *job, struct error *error)
{
    error->status = OK;
    job->error = error;
    committer_submit(committer, job);
    return committer_await(committer, job);
}

void committer_tidy(struct committer *committer)
{
    pthread_mutex_lock(&committer->mutex);
    committer->untidy = true;
    pthread_cond_signal(&committer->submitted);
    pthread_mutex_unlock(&committer->mutex);
}
