#include "daemon/tasks/chores.h"

#include "common/base/clock.h"
#include "daemon/base/log.h"

#define FIRST_SEARCH_PAUSE_MS 200
#define LONGEST_SEARCH_PAUSE_MS 3000
/* Pruning takes at most one part in this many of the time, and pauses for at least so long. With no
 * daemon to say when segments go, it pauses longer. */
#define PRUNING_SHARE 20
#define LEAST_PRUNING_PAUSE_MS 1000
#define LONELY_PRUNING_PAUSE_MS 10000

static struct chore *chore_of(struct job *job)
{
    return CONTAINER_OF(job, struct chore, job);
}

static void run_search(struct job *job)
{
    struct chore *chore = chore_of(job);
    chore->error.status =
        disk_find_daemon(chore->chores->disk, chore->chores->found, &chore->error);
}

static void run_pruning(struct job *job)
{
    struct chore *chore = chore_of(job);
    uint64_t start = clock_ms();
    chore->error.status = copies_prune(chore->chores->disk, &chore->error);
    chore->next_ms = clock_ms() + PRUNING_SHARE * (clock_ms() - start);
}

static void finish(struct chore *chore, const char *failure)
{
    if (chore->error.status != OK && !chore->failing)
        log_line("%s: %s", failure, chore->error.message);
    chore->failing = chore->error.status != OK;
    chore->next_ms = max64(chore->next_ms, clock_ms() + chore->pause_ms);
    chore->busy = false;
}

static void search_done(struct job *job)
{
    struct chore *chore = chore_of(job);
    if (chore->error.status == OK) {
        memcpy(chore->chores->daemon, chore->chores->found, KEY_BYTES);
        chore->chores->knows_daemon = true;
    }
    chore->pause_ms =
        min64(max64(chore->pause_ms * 3 / 2, FIRST_SEARCH_PAUSE_MS), LONGEST_SEARCH_PAUSE_MS);
    finish(chore, "waiting for a daemon");
}

static void pruning_done(struct job *job)
{
    struct chore *chore = chore_of(job);
    chore->chores->pruned &= chore->error.status == OK;
    finish(chore, "cannot clear the cache of removed segments");
}

static bool start(struct chores *chores, struct chore *chore, struct job job)
{
    if (chore->busy || clock_ms() < chore->next_ms)
        return false;
    chore->busy = true;
    chore->chores = chores;
    chore->job = job;
    work_submit(chores->work, WORK_ALTER, &chore->job);
    return true;
}

void chores_tick(struct chores *chores, const uint64_t *removals)
{
    if (!removals)
        start(chores, &chores->search, (struct job){.run = run_search, .done = search_done});
    if (removals && chores->pruned && chores->removals == *removals)
        return;
    chores->pruned = false;
    if (!removals &&
        (chores->pruning.busy || clock_ms() < chores->pruning.next_ms + LONELY_PRUNING_PAUSE_MS))
        return;
    if (!start(chores, &chores->pruning, (struct job){.run = run_pruning, .done = pruning_done}))
        return;
    chores->pruning.pause_ms = LEAST_PRUNING_PAUSE_MS;
    chores->pruned = removals != NULL;
    chores->removals = removals ? *removals : 0;
}
