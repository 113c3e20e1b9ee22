#include "client/gateway/objects/uploads.h"

#include <stdio.h>

#include <sodium.h>

#include "client/gateway/objects/assembly.h"
#include "client/gateway/objects/place.h"
#include "client/gateway/protocol/refusal.h"
#include "client/lib/store/hidden.h"
#include "common/base/scope.h"

#define HIDDEN_NAME_BYTES 64

static const struct listing nothing;

static status no_such_upload(struct error *error)
{
    return REFUSE(error, NoSuchUpload,
                  "this key has no such upload; it may have been completed or aborted");
}

/* Gives FOLDER/ID. */
static status hidden_name(char name[HIDDEN_NAME_BYTES], const char *folder, const char *id,
                          struct error *error)
{
    if (strlen(id) != UPLOAD_ID_BYTES - 1 || id[strspn(id, "0123456789abcdef")])
        return no_such_upload(error);
    snprintf(name, HIDDEN_NAME_BYTES, "%s/%.*s", folder, UPLOAD_ID_BYTES - 1, id);
    return OK;
}

/* An upload, as the directory has it. All zeros is empty. */
struct found {
    struct listing entry, parts;
    struct object upload;
};

static void found_free(struct found *found)
{
    listing_free(&found->entry);
    listing_free(&found->parts);
    object_free(&found->upload);
}

static status find(struct directory *directory, struct upload_name name, bool with_parts,
                   struct found *found, struct error *error)
{
    char hidden[HIDDEN_NAME_BYTES];
    found_free(found);
    TRY(hidden_name(hidden, HIDDEN_UPLOADS, name.id, error));
    TRY(directory_find(directory, hidden, &found->entry, error));
    if (listing_size(&found->entry) == 0)
        return no_such_upload(error);
    TRY(object_of_entry(&found->upload, &found->entry, listing_entries(&found->entry), error));
    if (found->upload.key.size == 0 || strcmp((char *)found->upload.key.data, name.key) != 0)
        return no_such_upload(error);
    TRY(hidden_name(hidden, HIDDEN_PARTS, name.id, error));
    return with_parts ? directory_list(directory, hidden, &found->parts, error) : OK;
}

static status drop(struct commit *commit, const struct found *found, struct error *error)
{
    struct edit *edit;
    TRY(commit_edit(commit, &edit, error));
    TRY(edit_replace(edit, &found->parts, &nothing, error));
    return edit_replace(edit, &found->entry, &nothing, error);
}

struct upload_job {
    struct job job;
    struct upload_name name;
    struct object *object;
    struct inflow *inflow;
    const struct completion *completion;
};

static status apply_create(struct job *job, struct commit *commit, struct error *error)
{
    SCOPED(listing_free) struct listing others = {0};
    SCOPED(listing_free) struct listing next = {0};
    struct edit *edit;
    TRY(directory_list(&commit->store.directory, HIDDEN_UPLOADS, &others, error));
    if (listing_size(&others) >= MAX_UPLOADS)
        return REFUSE(error, InvalidRequest,
                      "the store has %d unfinished multipart uploads; abort some", MAX_UPLOADS);
    TRY(listing_add_object(&next, job->hidden, ((struct upload_job *)job)->object,
                           commit_epoch(commit), error));
    TRY(commit_edit(commit, &edit, error));
    return edit_replace(edit, &nothing, &next, error);
}

status upload_create(struct bucket *bucket, const char *key, struct object *object,
                     struct error *error)
{
    /* An id starts with the time, so that uploads sort as they were begun. */
    uint8_t id[UPLOAD_ID_BYTES / 2];
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    store64(id, __builtin_bswap64((uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec));
    randombytes_buf(id + 8, sizeof id - 8);
    sodium_bin2hex(object->upload, UPLOAD_ID_BYTES, id, sizeof id);

    char hidden[HIDDEN_NAME_BYTES];
    struct upload_job create = {{apply_create, .hidden = hidden}, .object = object};
    TRY(hidden_name(hidden, HIDDEN_UPLOADS, object->upload, error));
    TRY(buffer_append(&object->key, key, strlen(key) + 1, error));
    return committer_run(bucket->committer, &create.job, error);
}

static status apply_part(struct job *job, struct commit *commit, struct error *error)
{
    const struct upload_job *part = (struct upload_job *)job;
    SCOPED(found_free) struct found found = {0};
    SCOPED(listing_free) struct listing old = {0};
    SCOPED(listing_free) struct listing next = {0};
    TRY(find(&commit->store.directory, part->name, false, &found, error));
    TRY(directory_find(&commit->store.directory, job->hidden, &old, error));
    TRY(listing_add_object(&next, job->hidden, part->object, commit_epoch(commit), error));
    TRY(inflow_deliver(part->inflow, commit, &next, error));
    part->object->modified = listing_last(&next)->seconds;
    return edit_replace(&commit->edit, &old, &next, error);
}

status upload_store_part(struct inflow *inflow, struct upload_name name, uint32_t number,
                         struct object *part, struct error *error)
{
    char hidden[HIDDEN_NAME_BYTES];
    struct upload_job store = {{apply_part, .hidden = hidden}, name, part, inflow, NULL};
    TRY(hidden_name(hidden, HIDDEN_PARTS, name.id, error));
    size_t length = strlen(hidden);
    snprintf(hidden + length, sizeof hidden - length, "/%05u", number);
    return inflow_finish(inflow, &store.job, error);
}

uint32_t part_number(const struct entry *part)
{
    return (uint32_t)strtoul(strrchr(part->name, '/') + 1, NULL, 10);
}

static status apply_abort(struct job *job, struct commit *commit, struct error *error)
{
    SCOPED(found_free) struct found found = {0};
    TRY(find(&commit->store.directory, ((struct upload_job *)job)->name, true, &found, error));
    return drop(commit, &found, error);
}

status upload_abort(struct bucket *bucket, struct upload_name name, struct error *error)
{
    char hidden[HIDDEN_NAME_BYTES];
    struct upload_job abort = {{apply_abort, .hidden = hidden, .removes = true}, .name = name};
    TRY(hidden_name(hidden, HIDDEN_PARTS, name.id, error));
    return committer_run(bucket->committer, &abort.job, error);
}

/* For a client that has missed the answer, and asks again. */
static status find_completed(struct directory *directory, struct upload_name name,
                             struct object *object, struct error *error)
{
    SCOPED(listing_free) struct listing files = {0};
    TRY(key_find(directory, name.key, &files, error));
    if (listing_size(&files) > 0)
        TRY(object_of_entry(object, &files, listing_entries(&files), error));
    return strcmp(object->upload, name.id) == 0 ? OK : no_such_upload(error);
}

/* Gives the part that each choice names, in a listing of their own. */
static status pick_parts(const struct listing *parts, const struct buffer *choices,
                         struct listing *picked, struct error *error)
{
    const struct entry *part = listing_entries(parts);
    size_t next = 0;
    for (size_t i = 0; i < choices->size / sizeof(struct chosen_part); i++) {
        uint32_t number = ((const struct chosen_part *)choices->data)[i].number;
        while (next < listing_size(parts) && part_number(&part[next]) < number)
            next++;
        if (next == listing_size(parts) || part_number(&part[next]) != number)
            return REFUSE(error, InvalidPart, "part %u has not been uploaded", number);
        TRY(listing_copy(picked, parts, &part[next], part[next].name, error));
    }
    return OK;
}

static status apply_complete(struct job *job, struct commit *commit, struct error *error)
{
    const struct upload_job *complete = (struct upload_job *)job;
    const struct completion *completion = complete->completion;
    struct directory *directory = &commit->store.directory;
    struct object *object = complete->object;
    SCOPED(found_free) struct found found = {0};
    SCOPED(place_free) struct place place = {0};
    SCOPED(listing_free) struct listing picked = {0};
    SCOPED(listing_free) struct listing next = {0};
    status result = find(directory, completion->name, true, &found, error);
    if (result != OK)
        return error->detail ? find_completed(directory, completion->name, object, error) : result;
    *object = found.upload;
    found.upload = (struct object){0};
    buffer_free(&object->key);

    TRY(pick_parts(&found.parts, completion->parts, &picked, error));
    TRY(assemble(object, &picked, (const struct chosen_part *)completion->parts->data,
                 completion->algorithm, error));
    TRY(assembly_check(object, completion->checksum, completion->size, error));
    TRY(place_find(&place, directory, job->key, error));
    TRY(conditions_check_write(&completion->conditions, &place.old, error));
    TRY(listing_add_object(&next, place.name, object, commit_epoch(commit), error));
    for (size_t i = 0; i < listing_size(&picked); i++)
        TRY(listing_add_content(&next, &picked, &listing_entries(&picked)[i], error));
    TRY(drop(commit, &found, error));
    return place_fill(&place, &commit->edit, &next, error);
}

status upload_complete(struct bucket *bucket, const struct completion *completion,
                       struct object *object, struct error *error)
{
    char hidden[HIDDEN_NAME_BYTES];
    struct upload_job complete = {{apply_complete, .key = completion->name.key, .hidden = hidden},
                                  .object = object,
                                  .completion = completion};
    TRY(hidden_name(hidden, HIDDEN_PARTS, completion->name.id, error));
    return committer_run(bucket->committer, &complete.job, error);
}

struct inquiry {
    struct upload_name name;
    bool with_parts;
    struct found found;
};

static status read_upload(struct store *store, void *context, struct error *error)
{
    struct inquiry *inquiry = context;
    return find(&store->directory, inquiry->name, inquiry->with_parts, &inquiry->found, error);
}

status upload_describe(struct bucket *bucket, struct upload_name name, struct object *upload,
                       struct listing *parts, struct error *error)
{
    struct inquiry inquiry = {name, .with_parts = parts != NULL};
    status result = bucket_read(bucket, false, read_upload, &inquiry, error);
    listing_free(&inquiry.found.entry);
    *upload = inquiry.found.upload;
    if (parts)
        *parts = inquiry.found.parts;
    return result;
}

static status read_uploads(struct store *store, void *uploads, struct error *error)
{
    listing_free(uploads);
    return directory_list(&store->directory, HIDDEN_UPLOADS, uploads, error);
}

status uploads_list(struct bucket *bucket, struct listing *uploads, struct error *error)
{
    return bucket_read(bucket, false, read_uploads, uploads, error);
}
