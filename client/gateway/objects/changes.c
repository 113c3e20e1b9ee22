#include "client/gateway/objects/changes.h"

#include "client/gateway/objects/place.h"
#include "client/gateway/protocol/refusal.h"
#include "common/base/scope.h"

struct storing {
    struct job job;
    struct object *object;
    const struct conditions *conditions;
    struct inflow *inflow;
};

static status apply_store(struct job *job, struct commit *commit, struct error *error)
{
    const struct storing *storing = (struct storing *)job;
    SCOPED(place_free) struct place place = {0};
    SCOPED(listing_free) struct listing next = {0};
    TRY(place_find(&place, &commit->store.directory, job->key, error));
    TRY(conditions_check_write(storing->conditions, &place.old, error));
    TRY(listing_add_object(&next, place.name, storing->object, commit_epoch(commit), error));
    TRY(inflow_deliver(storing->inflow, commit, &next, error));
    storing->object->modified = listing_last(&next)->seconds;
    return place_fill(&place, &commit->edit, &next, error);
}

status object_store(struct inflow *inflow, const char *key, struct object *object,
                    const struct conditions *conditions, struct error *error)
{
    struct storing storing = {{apply_store, .key = key}, object, conditions, inflow};
    return inflow_finish(inflow, &storing.job, error);
}

/* The file keeps its mode, its owner and its stamp, so a read that is under way goes on. */
static status apply_relabel(struct job *job, struct commit *commit, struct error *error)
{
    const struct storing *storing = (struct storing *)job;
    SCOPED(listing_free) struct listing old = {0};
    SCOPED(listing_free) struct listing next = {0};
    SCOPED(object_free) struct object present = {0};
    SCOPED(buffer_free) struct buffer attributes = {0};
    struct edit *edit;
    TRY(key_require(&commit->store.directory, job->key, &old, &present, error));
    TRY(conditions_check_write(storing->conditions, &old, error));
    if (memcmp(present.content_id, storing->object->content_id, CONTENT_ID_BYTES) != 0)
        return REFUSE(error, ServiceUnavailable, "the object was replaced meanwhile; try again");

    TRY(object_encode(storing->object, &attributes, error));
    struct entry entry = *listing_entries(&old);
    entry.attributes = attributes.data;
    entry.attribute_bytes = attributes.size;
    entry.seconds = storing->object->modified = time(NULL);
    entry.nanoseconds = 0;
    TRY(listing_copy(&next, &old, &entry, entry.name, error));
    TRY(commit_edit(commit, &edit, error));
    return edit_replace(edit, &old, &next, error);
}

status object_relabel(struct bucket *bucket, const char *key, struct object *object,
                      const struct conditions *conditions, struct error *error)
{
    struct storing storing = {{apply_relabel, .key = key}, object, conditions, NULL};
    return committer_run(bucket->committer, &storing.job, error);
}

static status apply_removal(struct job *job, struct commit *commit, struct error *error)
{
    struct removal *removal = (struct removal *)job;
    struct directory *directory = &commit->store.directory;
    SCOPED(listing_free) struct listing old = {0};
    struct edit *edit;
    TRY(key_find(directory, job->key, &old, error));
    if (listing_size(&old) == 0)
        return OK;
    TRY(conditions_check_write(&removal->conditions, &old, error));
    TRY(key_find_displaced_above(directory, job->key, &removal->displaced_above, error));
    TRY(commit_edit(commit, &edit, error));
    return edit_replace(edit, &old, &(struct listing){0}, error);
}

/* Gives a displaced file its own name back, if the tree that had it is gone. */
static status apply_return(struct job *job, struct commit *commit, struct error *error)
{
    SCOPED(place_free) struct place place = {0};
    SCOPED(listing_free) struct listing next = {0};
    struct edit *edit;
    TRY(place_find(&place, &commit->store.directory, job->key, error));
    const struct entry *file = listing_entries(&place.old);
    if (listing_size(&place.old) != 1 || strcmp(file->name, place.name) == 0)
        return OK;
    TRY(listing_copy(&next, &place.old, file, place.name, error));
    TRY(commit_edit(commit, &edit, error));
    return place_fill(&place, edit, &next, error);
}

static bool has_same_above(const struct removal *a, const struct removal *b)
{
    return a->displaced_above == b->displaced_above &&
           strncmp(a->key, b->key, a->displaced_above) == 0;
}

/* A failure leaves the file displaced, where the gateway still finds it. */
static void return_displaced(struct bucket *bucket, const struct removal *removals, size_t count)
{
    for (const struct removal *removal = removals; removal < removals + count; removal++) {
        const struct removal *first = removals;
        while (!has_same_above(first, removal))
            first++;
        if (removal->displaced_above == 0 || first != removal)
            continue;
        char key[MAX_KEY_BYTES + 1];
        struct error ignored;
        struct job job = {apply_return, .key = key, .removes = true};
        *(char *)mempcpy(key, removal->key, removal->displaced_above) = '\0';
        ignore(committer_run(bucket->committer, &job, &ignored));
    }
}

void objects_remove(struct bucket *bucket, struct removal *removals, size_t count)
{
    struct job *jobs = NULL;
    for (size_t i = count; i-- > 0;) {
        struct removal *removal = &removals[i];
        if (removal->error.status != OK)
            continue;
        removal->job = (struct job){apply_removal, .key = removal->key, .removes = true,
                                    .error = &removal->error, .next = jobs};
        jobs = &removal->job;
    }
    committer_submit(bucket->committer, jobs);
    for (size_t i = 0; i < count; i++)
        if (removals[i].job.apply)
            ignore(committer_await(bucket->committer, &removals[i].job));
    return_displaced(bucket, removals, count);
}
