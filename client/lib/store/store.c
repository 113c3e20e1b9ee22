#include "client/lib/store/store.h"

#include "client/lib/encryption/ue_client.h"
#include "client/lib/home/cache.h"
#include "client/lib/home/vault.h"
#include "client/lib/store/directory_format.h"
#include "client/lib/store/fetch.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

#define SLOW_SECONDS 60

void store_close(struct store *store)
{
    directory_free(&store->directory);
    pages_free(&store->pages);
    spans_free(&store->expected);
    *store = (struct store){.memory = store->memory, .trust = store->trust};
}

void store_cache_pages(struct store *store)
{
    char path[PATH_MAX];
    struct error ignored;
    if (cache_path(store->memory->home, store->memory->record.id, CACHED_DIRECTORY, path,
                   &ignored) == OK)
        ignore(vault_write(store->memory->home, path, &store->pages.image, FILE_CACHE, &ignored));
}

status store_list_expected(struct store *store, struct error *error)
{
    spans_free(&store->expected);
    TRY(pages_slots(&store->pages, &store->expected, error));
    return spans_overlay(&store->expected, &store->directory.stamps, error);
}

/* Appends every slot from `first` to `end`, with the stamp that it should have. */
static status list_stamps(const struct store *store, uint64_t first, uint64_t end,
                          struct spans *slots, struct error *error)
{
    while (first < end) {
        const struct span *span = spans_from(&store->expected, first);
        bool inside = span && span->first <= first;
        uint64_t until = min64(end, !span ? end : inside ? span->first + span->count : span->first);
        TRY(spans_add(slots, (struct span){first, until - first, inside ? span->stamp : 0}, error));
        first = until;
    }
    return OK;
}

status store_expect(const struct store *store, const struct spans *slots,
                    struct expectation *expectation, struct error *error)
{
    const struct directory *directory = &store->directory;
    size_t capacity = expectation->capacity = directory->capacity;
    expectation->empty_stamp = directory->empty_stamp;
    expectation->discards = store->memory->record.now.discards;
    expectation->first_vacant = store->memory->record.store.array_slots;
    for (size_t i = 0; i < spans_size(slots); i++) {
        struct span span = spans_data(slots)[i];
        TRY(list_stamps(store, span.first, span.first + span.count, &expectation->slots, error));
    }

    struct extent_cursor cursor = {0};
    for (const struct extent *extent; (extent = directory_next_extent(directory, &cursor));) {
        const struct span *span = spans_from(slots, extent_first_slot(extent, capacity));
        if (span && span->first < extent_end_slot(extent, capacity))
            TRY(expectation_add(expectation, extent, error));
    }
    struct page page;
    for (struct reader image = pages_reader(&store->pages); pages_next(&image, &page);) {
        if (!spans_stamp(slots, page.slot))
            continue;
        struct extent extent = extent_of_slot(page.slot, capacity, page.data, page.length);
        TRY(expectation_add(expectation, &extent, error));
    }
    return expectation_tidy(expectation, error);
}

status store_expect_all(const struct store *store, struct expectation *expectation,
                        struct error *error)
{
    SCOPED(spans_free) struct spans all = {0};
    TRY(spans_add(&all, (struct span){0, store->memory->record.now.slots, 1}, error));
    return store_expect(store, &all, expectation, error);
}

status store_fetch(struct store *store, const struct spans *slots, const char *task,
                   slot_sink *sink, void *context, struct error *error)
{
    SCOPED(expectation_free) struct expectation expectation = {0};
    TRY(store_expect(store, slots, &expectation, error));
    return fetch_expected(store->memory, &store->trust, &expectation, task, sink, context, error);
}

static status fetch_pages(void *context, struct expectation *expectation, slot_sink *sink,
                          void *sink_context, struct error *error)
{
    struct store *store = context;
    return fetch_expected(store->memory, &store->trust, expectation, "reading the directory", sink,
                          sink_context, error);
}

static status download_pages(struct store *store, struct error *error)
{
    struct memory *memory = store->memory;
    pages_free(&store->pages);
    status result = pages_load(&store->pages, &memory->record.now.root, store->directory.capacity,
                               fetch_pages, store, error);
    /* In format 1 a forged page shows only at the end, in the hash of them all. */
    if (result == ERR_CORRUPT && !store->trust.caught)
        trust_report(&store->trust, memory, store->trust.consulted, VERDICT_BAD);
    if (result == OK)
        store_cache_pages(store);
    return result;
}

status store_load_directory(struct store *store, struct error *error)
{
    const struct record *record = &store->memory->record;
    const struct snapshot *now = &record->now;
    char path[PATH_MAX];
    if (store->loaded)
        return OK;
    store_close(store);
    store->directory.capacity = slot_capacity(record);
    bool cached =
        cache_path(store->memory->home, record->id, CACHED_DIRECTORY, path, error) == OK &&
        vault_read(store->memory->home, path, SIZE_MAX / 8, &store->pages.image, error) == OK &&
        pages_match(&store->pages, &now->root);
    if (!cached)
        TRY(download_pages(store, error));
    SCOPED(buffer_free) struct buffer content = {0};
    TRY(pages_content(&store->pages, 0, &content, error));
    TRY(directory_decode(&store->directory, content.data, content.size, now->slots, error));
    if (record->store.array_slots > 0)
        TRY(directory_fill_array(&store->directory, error));
    TRY(store_list_expected(store, error));
    store->loaded = true;
    return OK;
}

status store_list_occupied(struct store *store, struct spans *occupied, struct error *error)
{
    const struct record *record = &store->memory->record;
    if (!record->now.discards)
        return spans_add(occupied, (struct span){0, record->now.slots, 1}, error);
    TRY(store_load_directory(store, error));
    TRY(spans_add(occupied, (struct span){0, record->store.array_slots, 1}, error));
    for (size_t i = 0; i < spans_size(&store->expected); i++) {
        struct span span = spans_data(&store->expected)[i];
        TRY(spans_add(occupied, (struct span){span.first, span.count, 1}, error));
    }
    spans_tidy(occupied);
    return OK;
}

static status list_occupied(void *store, struct spans *occupied, struct error *error)
{
    return store_list_occupied(store, occupied, error);
}

struct sampler store_sampler(struct store *store)
{
    return (struct sampler){store->memory, &store->trust, list_occupied, .context = store};
}

status store_finish_rotation(struct memory *memory, struct error *error)
{
    SCOPED(store_close) struct store store = {.memory = memory};
    return rotation_finish(store_sampler(&store), error);
}

status store_refuse_table(const struct record *record, struct error *error)
{
    if (record->is_table)
        return FAIL(error, ERR_INVALID,
                    "'%s' is a table, not a store; use publish and lookup on it", record->name);
    return OK;
}

void store_warn_if_slow(const struct store *store, uint64_t bytes)
{
    const struct ue_scheme *scheme = store->memory->record.store.scheme;
    uint64_t seconds = bytes / (scheme->usual_rate() * parallel_workers());
    if (seconds >= SLOW_SECONDS)
        observer_notice(store->memory->observer,
                        "encrypting this under %s will take about %llu minutes", scheme->name,
                        (unsigned long long)divide_up(seconds, 60));
}

status store_find(const struct store *store, const char *name, struct range *range,
                  struct error *error)
{
    const char *store_name = store->memory->record.name;
    *range = directory_find(&store->directory, name);
    if (range->first == range->end)
        return FAIL(error, ERR_NOT_FOUND, "there is no '%s' in '%s'; `ismr ls %s` lists its files",
                    name, store_name, store_name);
    return OK;
}
