/* Maps portions out of the bucket's cache, and checks each copy the first time. */
#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/storage/guard.h"
#include "daemon/storage/portions.h"
#include "daemon/storage/run_tags.h"

/* A batch takes at most this part of the cache, since the next is fetched meanwhile, and other
 * loaders run beside it. */
#define SHARE_OF_CACHE 4
#define MOST_BATCH_BYTES (1024 * MIB)

struct held_copy {
    struct blob_map map;
    bool fresh; /* no loader had checked it before */
};

struct checking {
    const Ismr__Portion *portion;
    const uint8_t *key, *data;
    struct layout layout;
    struct tagger *tagger;
};

static status check_runs(void *context, struct error *error)
{
    const struct checking *checking = context;
    const Ismr__Portion *portion = checking->portion;
    uint8_t sum[RUN_CHECKSUM_BYTES] = {0};
    for (size_t at = 0; at < portion->n_extents; at += EXTENT_WORDS) {
        const uint64_t *extent = portion->extents + at;
        for (uint64_t i = 0; i < extent[EXTENT_COUNT]; i++) {
            struct run run = {.number = extent[EXTENT_NUMBER] + i};
            TRY(run_tag(&checking->layout, checking->key, checking->tagger,
                        checking->data + (extent[EXTENT_PLACE] + i) * checking->layout.stride, &run,
                        error));
            checksum_add_run(sum, &run);
        }
    }
    return crypto_verify_16(sum, portion->checksum.data) == 0
               ? OK
               : FAIL(error, ERR_CORRUPT, "a run fails its checksum");
}

static status check_copy(const Ismr__Portions *portions, const Ismr__Portion *portion,
                         const struct blob_map *map, struct error *error)
{
    SCOPED(tagger_close) struct tagger tagger = {0};
    struct checking checking = {portion, portions->checksum_key.data, map->data,
                                layout_make(portions->slot_bytes), &tagger};
    for (size_t at = 0; at < portion->n_extents; at += EXTENT_WORDS) {
        const uint64_t *extent = portion->extents + at;
        if ((extent[EXTENT_PLACE] + extent[EXTENT_COUNT]) * checking.layout.stride > map->size)
            return FAIL(error, ERR_CORRUPT, "it has been truncated");
    }
    uint64_t note = load64(portion->checksum.data) | 1;
    if (*map->note == note)
        return OK;
    status result;
    if (!guard_run(check_runs, &checking, &result, error))
        return FAIL(error, ERR_CORRUPT, "its copy is unreadable");
    if (result == OK)
        *map->note = note;
    return result;
}

static status try_hold(const struct loader *loader, const Ismr__Portion *portion, const char *name,
                       struct held_copy *copy, struct error *error)
{
    const struct blobs *blobs = &loader->disk->blobs;
    struct blob *blob;
    TRY(blobs->open(blobs, name, &blob, error));
    status result = blobs->map(blob, &copy->map, error);
    blobs->close(blob);
    TRY(result);
    copy->fresh = *copy->map.note == 0;
    if ((result = check_copy(loader->portions, portion, &copy->map, error)) != OK) {
        blobs->unmap(&copy->map);
        blobs->forget(blobs, name);
    }
    return result;
}

/* The fault may lie in the cache, or in one transfer, so only a second one counts as damage. */
static status hold(struct loader *loader, size_t index, struct error *error)
{
    const Ismr__Portion *portion = loader->portions->portions[index];
    char name[BLOB_NAME_BYTES];
    struct held_copy copy;
    portions_name(name, loader->portions, portion->segment);
    TRY(buffer_reserve(&loader->maps, sizeof copy, error));
    status result = try_hold(loader, portion, name, &copy, error);
    if (result == ERR_CORRUPT)
        result = try_hold(loader, portion, name, &copy, error);
    if (result == ERR_CORRUPT)
        error->detail = (int)index;
    TRY(result);
    TRY(buffer_append(&loader->maps, &copy, sizeof copy, error));

    size_t stride = layout_make(loader->portions->slot_bytes).stride;
    for (size_t at = 0; at < portion->n_extents; at += EXTENT_WORDS) {
        const uint64_t *extent = portion->extents + at;
        for (uint64_t i = 0; i < extent[EXTENT_COUNT]; i++)
            loader->runs[loader->count++] =
                (struct loaded_run){extent[EXTENT_NUMBER] + i, extent[EXTENT_RANK] + i,
                                    copy.map.data + (extent[EXTENT_PLACE] + i) * stride};
    }
    return OK;
}

static void forget(const struct loader *loader, size_t index)
{
    char name[BLOB_NAME_BYTES];
    portions_name(name, loader->portions, loader->portions->portions[index]->segment);
    loader->disk->blobs.forget(&loader->disk->blobs, name);
}

void loader_close(struct loader *loader)
{
    struct held_copy *copies = (struct held_copy *)loader->maps.data;
    for (size_t i = 0; i < loader->maps.size / sizeof *copies; i++) {
        loader->disk->blobs.unmap(&copies[i].map);
        if (loader->passing && copies[i].fresh)
            forget(loader, loader->first + i);
    }
    buffer_free(&loader->maps);
    free(loader->runs);
    loader->runs = NULL;
    loader->count = 0;
}

/* The dead runs of a segment take room in the cache too, so it counts up to its last live one. */
static uint64_t copy_bytes(const Ismr__Portions *portions, const Ismr__Portion *portion)
{
    uint64_t places = 0;
    for (size_t at = 0; at < portion->n_extents; at += EXTENT_WORDS)
        places = max64(places,
                       portion->extents[at + EXTENT_PLACE] + portion->extents[at + EXTENT_COUNT]);
    return places * portions_run_bytes(portions);
}

static size_t end_of_batch(const struct loader *loader, size_t first)
{
    const Ismr__Portions *portions = loader->portions;
    uint64_t most = min64(loader->disk->blobs.cache_bytes / SHARE_OF_CACHE, MOST_BATCH_BYTES);
    size_t end = first;
    for (uint64_t bytes = 0; end < portions->n_portions; end++)
        if ((bytes += copy_bytes(portions, portions->portions[end])) > most && end > first)
            break;
    return end;
}

static void prefetch(const struct loader *loader, size_t first, size_t end)
{
    const struct blobs *blobs = &loader->disk->blobs;
    for (size_t i = first; i < end; i++) {
        const Ismr__Portion *portion = loader->portions->portions[i];
        char name[BLOB_NAME_BYTES];
        struct blob *blob;
        struct error ignored;
        portions_name(name, loader->portions, portion->segment);
        if (blobs->open(blobs, name, &blob, &ignored) != OK)
            return;
        blobs->prefetch(blob, 0, copy_bytes(loader->portions, portion));
        blobs->close(blob);
    }
}

static int by_rank(const void *a, const void *b)
{
    const struct loaded_run *x = a, *y = b;
    return (x->rank > y->rank) - (x->rank < y->rank);
}

status loader_next(struct loader *loader, struct error *error)
{
    loader_close(loader);
    loader->first = loader->end;
    loader->end = end_of_batch(loader, loader->first);
    uint64_t runs = 0;
    for (size_t i = loader->first; i < loader->end; i++)
        runs += portion_runs(loader->portions->portions[i]);
    if (runs == 0)
        return OK;
    if (!(loader->runs = malloc(runs * sizeof *loader->runs)))
        return FAIL_MEMORY(error);
    prefetch(loader, loader->first, loader->end);
    for (size_t i = loader->first; i < loader->end; i++)
        TRY(hold(loader, i, error));
    prefetch(loader, loader->end, end_of_batch(loader, loader->end));
    qsort(loader->runs, loader->count, sizeof *loader->runs, by_rank);
    return OK;
}

status loaded_visit(const struct loader *loader, status (*body)(void *context, struct error *error),
                    void *context, struct error *error)
{
    status result;
    if (guard_run(body, context, &result, error))
        return result;
    for (size_t i = loader->first; i < loader->end; i++)
        forget(loader, i);
    return FAIL(error, ERR_UNAVAILABLE, "a cached copy of a segment is unreadable; try again");
}
