/* Views, which let scans read segments where they are mapped. The volume keeps the snapshot of its
 * present state, and each segment its map, so only the first scan after a change pays for either.
 */
#include "daemon/storage/guard.h"
#include "daemon/storage/volume.h"

/* The content of an absent run. It is never written, so it takes no memory. It is not const, since
 * that would put it in the executable. */
static _Alignas(64) uint8_t zeros[MAX_SLOT_BYTES];

/* A snapshot whose segments are yet to be mapped. */
struct draft {
    struct snapshot *snapshot;
    struct place {
        struct segment *segment;
        size_t offset;
    } * places; /* of its runs; NULL if the snapshot is the volume's own, and so is complete */
};

static void draft_free(struct draft *draft)
{
    snapshot_drop(&draft->snapshot);
    free(draft->places);
}

static status list_places(struct volume *volume, struct draft *draft, struct error *error)
{
    struct snapshot *snapshot = draft->snapshot;
    SCOPED(buffer_free) struct buffer runs = {0};
    for (uint64_t next = 0; snapshot->count < volume->live_runs;) {
        TRY(volume_list(volume, RUNS_COMMITTED, next, MAX_RUNS,
                        min64(CHUNK_RUNS, volume->live_runs - snapshot->count), &runs, error));
        if (runs_size(&runs) == 0)
            return volume_condemn(volume, "it has lost runs", error);
        for (size_t i = 0; i < runs_size(&runs); i++, snapshot->count++) {
            const struct run *run = &runs_data(&runs)[i];
            next = run->number + 1;
            snapshot->runs[snapshot->count].number = run->number;
            draft->places[snapshot->count] = (struct place){
                segments_find(&volume->segments, run->segment), run->place * volume->layout.stride};
        }
    }
    return OK;
}

static status make_draft(struct volume *volume, const Ismr__Revision *at, struct draft *draft,
                         struct error *error)
{
    VOLUME_ENTER(volume, error);
    TRY(volume_require(volume, at, error));
    if (volume_meta(volume)->rotation)
        return FAIL(error, ERR_NOT_FOUND, "the store's key is being rotated");
    if ((draft->snapshot = volume->snapshot)) {
        draft->snapshot->references++;
        return OK;
    }
    size_t size = sizeof *draft->snapshot + volume->live_runs * sizeof(struct mapped_run);
    if (!(draft->snapshot = scoped_calloc(1, size)))
        return FAIL_MEMORY(error);
    draft->snapshot->references = 1;
    draft->snapshot->meta = meta_hold(volume->meta);
    if (!(draft->places = scoped_calloc(volume->live_runs + 1, sizeof *draft->places)))
        return FAIL_MEMORY(error);
    FOR_SEGMENTS(segment, &volume->segments)
    if (segment->live > 0)
        TRY(segments_append(&draft->snapshot->segments, segment, error));
    return list_places(volume, draft, error);
}

static status map_segment(const struct volume *volume, struct segment *segment, struct error *error)
{
    const struct blobs *blobs = &volume->folder.disk->blobs;
    char name[BLOB_NAME_BYTES];
    struct blob *blob;
    if (segment->map.data)
        return OK;
    segment_name(name, &volume->folder, volume->number, segment->number);
    TRY(blobs->open(blobs, name, &blob, error));
    status result = blobs->map(blob, &segment->map, error);
    blobs->close(blob);
    return result;
}

/* `*culprit` receives the segment at which it failed. */
static status map_draft(const struct volume *volume, struct draft *draft, uint64_t *culprit,
                        struct error *error)
{
    for (size_t i = 0; i < draft->snapshot->count; i++) {
        struct place place = draft->places[i];
        *culprit = place.segment->number;
        TRY(map_segment(volume, place.segment, error));
        if (place.offset + volume->layout.run_bytes > place.segment->map.size)
            return FAIL(error, ERR_CORRUPT, "it has been truncated");
        draft->snapshot->runs[i].data = place.segment->map.data + place.offset;
    }
    return OK;
}

/* Whether the runs still lie where the draft has them. If so, the volume may keep it. */
static bool is_current(struct volume *volume, const struct draft *draft, uint64_t moves, bool keep)
{
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    bool current = locked->moves == moves && !locked->closed;
    if (current && keep) {
        volume->snapshot = draft->snapshot;
        volume->snapshot->references++;
    }
    return current;
}

static status take_snapshot(struct volume *volume, const Ismr__Revision *at, struct view *view,
                            struct error *error)
{
    while (!view->snapshot) {
        SCOPED(draft_free) struct draft draft = {0};
        uint64_t moves = volume->moves, culprit = 0;
        TRY(make_draft(volume, at, &draft, error));
        status result = draft.places ? map_draft(volume, &draft, &culprit, error) : OK;
        bool current = is_current(volume, &draft, moves, result == OK && draft.places);
        if (result == ERR_CORRUPT && !current)
            continue; /* a change or a rewrite may have removed the segment */
        if (result == ERR_CORRUPT) {
            volume_note_rot(volume, culprit, error->message);
            return FAIL(error, ERR_CORRUPT, "a segment of the memory is damaged; repair it");
        }
        TRY(result);
        view->snapshot = draft.snapshot;
        draft.snapshot = NULL;
    }
    return OK;
}

status view_open(struct view *view, struct contents *contents, const Ismr__Revision *at,
                 struct error *error)
{
    struct volume *volume = volume_of(contents);
    pthread_mutex_lock(&volume->mapping);
    status result = take_snapshot(volume, at, view, error);
    pthread_mutex_unlock(&volume->mapping);
    TRY(result);
    view->meta = view->snapshot->meta->record;
    view->run_bytes = volume->layout.run_bytes;
    return OK;
}

void view_close(struct view *view)
{
    snapshot_drop(&view->snapshot);
    *view = (struct view){0};
}

/* Drops a reference unless it is the last, and says whether it did. */
static bool drop_if_shared(struct snapshot *snapshot)
{
    unsigned seen = snapshot->references;
    while (seen > 1 && !atomic_compare_exchange_weak(&snapshot->references, &seen, seen - 1))
        continue;
    return seen > 1;
}

struct closing {
    struct job job;
    struct view view;
};

static void run_closing(struct job *job)
{
    view_close(&CONTAINER_OF(job, struct closing, job)->view);
}

static void closing_done(struct job *job)
{
    free(CONTAINER_OF(job, struct closing, job));
}

void view_close_later(struct view *view, struct work *work)
{
    if (view->snapshot && drop_if_shared(view->snapshot))
        view->snapshot = NULL;
    struct closing *closing = view->snapshot ? malloc(sizeof *closing) : NULL;
    if (closing) {
        *closing = (struct closing){{.run = run_closing, .done = closing_done}, *view};
        view->snapshot = NULL;
        work_submit(work, WORK_ALTER, &closing->job);
    }
    view_close(view);
}

/* How many of the snapshot's runs have a lower number. */
static size_t position_of(const struct snapshot *snapshot, uint64_t number)
{
    size_t low = 0, high = snapshot->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (snapshot->runs[middle].number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void view_find_runs(const struct view *view, bool live, uint64_t first, size_t count,
                    const uint8_t **runs)
{
    const struct snapshot *snapshot = view->snapshot;
    uint64_t at = live ? first : position_of(snapshot, first);
    for (size_t i = 0; i < count; i++) {
        bool stored = at < snapshot->count && (live || snapshot->runs[at].number == first + i);
        runs[i] = stored ? snapshot->runs[at++].data : zeros;
    }
}

struct visit {
    status (*body)(void *context, struct error *error);
    void *context;
    struct error *error;
    status result;
};

static void run_visit(void *context)
{
    struct visit *visit = context;
    visit->result = visit->body(visit->context, visit->error);
}

status view_visit(const struct view *view, status (*body)(void *context, struct error *error),
                  void *context, struct error *error)
{
    struct visit visit = {body, context, error, OK};
    if (guard_run(run_visit, &visit))
        return visit.result;
    /* Only a segment can fault, so there is one. */
    segments_data(&view->snapshot->segments)[0]->disk->counters->rotten_runs++;
    return FAIL(error, ERR_CORRUPT, "a segment of the memory is unreadable; repair it");
}
