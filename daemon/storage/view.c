/* Views, which let scans read segments where they are mapped, or say where in the bucket they are.
 * The volume keeps the snapshot of its present state, and each local segment its map, so only the
 * first scan after a change pays for either. */
#include "daemon/storage/guard.h"
#include "daemon/storage/segment_writer.h"

/* The content of an absent run. It is never written, so it takes no memory. It is not const, since
 * that would put it in the executable. */
static _Alignas(64) uint8_t zeros[MAX_SLOT_BYTES];

/* A snapshot whose segments are yet to be mapped. */
struct draft {
    struct snapshot *snapshot;
    bool mapped;          /* the snapshot is the volume's own, and so is complete */
    struct buffer places; /* of its runs */
};

static void draft_free(struct draft *draft)
{
    snapshot_drop(&draft->snapshot);
    buffer_free(&draft->places);
}

static bool is_remote(const struct volume *volume)
{
    return blobs_are_remote(&volume->folder.disk->blobs);
}

static size_t count_places(const struct buffer *places)
{
    return places->size / sizeof(struct run_place);
}

static status list_places(struct volume *volume, enum run_table table, struct buffer *places,
                          struct error *error)
{
    SCOPED(buffer_free) struct buffer runs = {0};
    uint64_t next = 0;
    do {
        TRY(volume_list(volume, table, next, MAX_RUNS, CHUNK_RUNS, &runs, error));
        for (size_t i = 0; i < runs_size(&runs); i++) {
            const struct run *run = &runs_data(&runs)[i];
            struct run_place place = {run->number, run->segment, run->place, {0}};
            if (is_remote(volume))
                checksum_add_run(place.checksum, run);
            TRY(buffer_append(places, &place, sizeof place, error));
            next = run->number + 1;
        }
    } while (runs_size(&runs) == CHUNK_RUNS);
    return OK;
}

/* Lists the committed runs or, with `prepared`, the runs as the prepared change leaves them. */
static status list_runs(struct volume *volume, bool prepared, struct buffer *places,
                        struct error *error)
{
    SCOPED(buffer_free) struct buffer committed = {0};
    SCOPED(buffer_free) struct buffer staged = {0};
    TRY(list_places(volume, RUNS_COMMITTED, &committed, error));
    if (count_places(&committed) != volume->live_runs)
        return volume_condemn(volume, "it has lost or gained runs", error);
    if (prepared)
        TRY(list_places(volume, RUNS_STAGED, &staged, error));

    const struct run_place *old = (struct run_place *)committed.data,
                           *new = (struct run_place *)staged.data;
    size_t olds = count_places(&committed), news = count_places(&staged);
    for (size_t i = 0, j = 0; i < olds || j < news;) {
        bool is_new = j < news && (i == olds || new[j].number <= old[i].number);
        const struct run_place *place = is_new ? &new[j++] : &old[i];
        i += i < olds && old[i].number == place->number;
        if (place->segment)
            TRY(buffer_append(places, place, sizeof *place, error));
    }
    return OK;
}

static status make_draft(struct volume *volume, uint64_t generation, struct draft *draft,
                         struct error *error)
{
    VOLUME_ENTER(volume, error);
    TRY(volume_require_generation(volume, generation, error));
    if (volume_meta(volume)->rotation)
        return FAIL(error, ERR_NOT_FOUND, "the store's key is being rotated");
    bool prepared = generation != volume_meta(volume)->generation;
    if (!prepared && (draft->snapshot = volume->snapshot)) {
        draft->snapshot->references++;
        draft->mapped = true;
        return OK;
    }
    TRY(list_runs(volume, prepared, &draft->places, error));
    size_t count = is_remote(volume) ? 0 : count_places(&draft->places);
    draft->snapshot = scoped_calloc(1, sizeof *draft->snapshot + count * sizeof(struct mapped_run));
    if (!draft->snapshot)
        return FAIL_MEMORY(error);
    draft->snapshot->references = 1;
    draft->snapshot->count = count;
    draft->snapshot->meta = meta_hold(volume->meta);
    draft->snapshot->remote = is_remote(volume);
    FOR_SEGMENTS(segment, &volume->segments)
    {
        if (segment->live == 0 && (!prepared || segment->staged == 0))
            continue;
        TRY(segments_append(&draft->snapshot->segments, segment, error));
        segment->viewers += is_remote(volume);
    }
    return OK;
}

static status describe_draft(const struct volume *volume, struct draft *draft, struct error *error)
{
    struct snapshot *snapshot = draft->snapshot;
    for (size_t i = 0; i < count_places(&draft->places); i++)
        TRY(portion_list_add(&snapshot->portions, (struct run_place *)draft->places.data + i,
                             error));
    return portion_list_finish(&snapshot->portions, &volume->folder, volume->number,
                               volume->layout.slot_bytes, snapshot->meta->record->checksum_key.data,
                               error);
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
    for (size_t i = 0; i < count_places(&draft->places); i++) {
        struct run_place place = ((const struct run_place *)draft->places.data)[i];
        struct segment *segment = segments_find(&draft->snapshot->segments, place.segment);
        size_t offset = place.place * volume->layout.stride;
        *culprit = place.segment;
        TRY(map_segment(volume, segment, error));
        if (offset + volume->layout.run_bytes > segment->map.size)
            return FAIL(error, ERR_CORRUPT, "it has been truncated");
        draft->snapshot->runs[i] = (struct mapped_run){place.number, segment->map.data + offset};
    }
    return OK;
}

/* Whether the runs still lie where the draft has them. If so, the volume may keep it, unless
 * it is of a change that is only prepared. */
static bool is_current(struct volume *volume, const struct draft *draft, uint64_t generation,
                       uint64_t moves, bool keep)
{
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume);
    bool current =
        locked->moves == moves && !locked->closed && volume_has_generation(locked, generation);
    if (current && keep && generation == volume_meta(locked)->generation) {
        volume->snapshot = draft->snapshot;
        volume->snapshot->references++;
    }
    return current;
}

static status blame(struct volume *volume, uint64_t segment, struct error *error)
{
    volume_note_rot(volume, segment, error->message);
    return FAIL(error, ERR_CORRUPT, "a segment of the memory is damaged; repair it");
}

static status take_snapshot(struct volume *volume, uint64_t generation, struct view *view,
                            struct error *error)
{
    while (!view->snapshot) {
        SCOPED(draft_free) struct draft draft = {0};
        uint64_t moves = volume->moves, culprit = 0;
        TRY(make_draft(volume, generation, &draft, error));
        status result = draft.mapped        ? OK
                        : is_remote(volume) ? describe_draft(volume, &draft, error)
                                            : map_draft(volume, &draft, &culprit, error);
        bool current = is_current(volume, &draft, generation, moves, result == OK && !draft.mapped);
        if (result == ERR_CORRUPT && !current)
            continue; /* a change or a rewrite may have removed the segment */
        if (result == ERR_CORRUPT)
            return blame(volume, culprit, error);
        TRY(result);
        view->snapshot = draft.snapshot;
        draft.snapshot = NULL;
    }
    return OK;
}

status view_open(struct view *view, struct contents *contents, uint64_t generation,
                 struct error *error)
{
    struct volume *volume = volume_of(contents);
    pthread_mutex_lock(&volume->mapping);
    status result = take_snapshot(volume, generation, view, error);
    pthread_mutex_unlock(&volume->mapping);
    TRY(result);
    view->meta = view->snapshot->meta->record;
    view->run_bytes = volume->layout.run_bytes;
    view->contents = contents;
    view->generation = generation;
    return OK;
}

status contents_require_generation(struct contents *contents, uint64_t generation,
                                   struct error *error)
{
    VOLUME_ENTER(volume_of(contents), error);
    return volume_require_generation(volume_of(contents), generation, error);
}

const Ismr__Portions *view_portions(const struct view *view)
{
    return view->snapshot->remote ? &view->snapshot->portions.message : NULL;
}

status view_explain(const struct view *view, const Ismr__Portions *some, status result,
                    struct error *error)
{
    if (result != ERR_CORRUPT)
        return result;
    uint64_t segment = some->portions[error->detail]->segment;
    TRY(contents_require_generation(view->contents, view->generation, error));
    return blame(volume_of(view->contents), segment, error);
}

uint64_t parcel_number(const struct view *view)
{
    SCOPED(volume_leave) struct volume *locked = volume_lock(volume_of(view->contents));
    return volume_next_segment(locked);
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

status view_visit(const struct view *view, status (*body)(void *context, struct error *error),
                  void *context, struct error *error)
{
    status result;
    if (guard_run(body, context, &result, error))
        return result;
    if (segments_size(&view->snapshot->segments) > 0)
        segments_data(&view->snapshot->segments)[0]->disk->counters->rotten_runs++;
    return FAIL(error, ERR_CORRUPT, "a segment of the memory is unreadable; repair it");
}
