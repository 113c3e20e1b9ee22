#include "client/lib/store/store.h"

#include "client/lib/directory/extent_format.h"
#include "client/lib/directory/format1.h"
#include "client/lib/directory/head.h"
#include "client/lib/home/cache.h"
#include "client/lib/home/vault.h"
#include "client/lib/store/fetch.h"
#include "client/lib/store/page_cache.h"
#include "common/base/parallel.h"
#include "common/base/scope.h"

#define SLOW_SECONDS 60
#define DIRECTORY_TASK "reading the directory"

void store_close(struct store *store)
{
    directory_free(&store->directory);
    store->loaded = 0;
    lock_release(&store->pause);
}

struct expectation store_expect_nothing(const struct store *store)
{
    const struct record *record = &store->memory->record;
    return (struct expectation){.capacity = store_capacity(store),
                                .empty_stamp = store->directory.empty_stamp,
                                .discards = record->now.discards,
                                .first_vacant = record->store.array_slots};
}

status store_expect_all(struct store *store, struct expectation *expectation, struct error *error)
{
    *expectation = store_expect_nothing(store);
    return directory_all_extents(&store->directory, 0, expectation, error);
}

status store_fetch(struct store *store, struct expectation *expectation, const char *task,
                   struct slot_buffer *got, struct error *error)
{
    SCOPED(spans_free) struct spans slots = {0};
    TRY(spans_unite(&slots, &expectation->slots, error));
    return fetch_expected(store->memory, &store->trust, expectation, &slots, task, slot_buffer_take,
                          got, error);
}

/* Goes through the extents of a page. Without `got`, it makes room for each in `content` and reads
 * it from the cache, or else adds it to `missing`. With `got`, it fills in those that were missing.
 */
static status fill_page(struct store *store, struct slice reference, struct buffer *content,
                        struct expectation *missing, const struct slot_buffer *got,
                        struct error *error)
{
    struct reader in = {reference.data, reference.size, false};
    size_t capacity = store_capacity(store), at = 0;
    for (struct extent extent; reference_next(&in, capacity, &extent); at += extent.length) {
        if (!got) {
            TRY(buffer_resize(content, at + extent.length, error));
            if (!page_cache_read(store->memory, &extent, content->data + at))
                TRY(expectation_add(missing, &extent, error));
        } else if (expectation_find(missing, extent.position)) {
            if (!slot_buffer_copy(got, extent_first_slot(&extent, capacity), capacity,
                                  content->data + at, extent.length))
                return directory_malformed(error);
            page_cache_write(store->memory, &extent, content->data + at);
        }
    }
    return OK;
}

static status load_pages(void *context, const struct slice *references, size_t count,
                         struct buffer *contents, struct error *error)
{
    struct store *store = context;
    SCOPED(expectation_free) struct expectation missing = store_expect_nothing(store);
    SCOPED(slot_buffer_free) struct slot_buffer got = {0};
    for (size_t i = 0; i < count; i++)
        TRY(fill_page(store, references[i], &contents[i], &missing, NULL, error));
    if (missing.extents.size == 0)
        return OK;
    TRY(expectation_tidy(&missing, error));
    TRY(store_fetch(store, &missing, DIRECTORY_TASK, &got, error));
    for (size_t i = 0; i < count; i++)
        TRY(fill_page(store, references[i], &contents[i], &missing, &got, error));
    return OK;
}

struct download {
    struct store *store;
    struct slot_buffer got;
};

static status download_batch(void *context, struct expectation *expectation, struct error *error)
{
    struct download *download = context;
    slot_buffer_free(&download->got);
    return store_fetch(download->store, expectation, DIRECTORY_TASK, &download->got, error);
}

static const uint8_t *find_downloaded(void *download, uint64_t slot, size_t *length)
{
    return slot_buffer_find(&((struct download *)download)->got, slot, length);
}

static status download_format1(struct store *store, struct buffer *image, struct error *error)
{
    struct memory *memory = store->memory;
    struct download download = {.store = store};
    status result =
        format1_download(image, &memory->record.now.root, store_capacity(store),
                         (struct slot_source){download_batch, find_downloaded, &download}, error);
    slot_buffer_free(&download.got);
    /* A forged page shows only at the end, in the hash of them all. */
    if (result == ERR_CORRUPT && !store->trust.caught)
        trust_report(&store->trust, memory, store->trust.consulted, VERDICT_BAD);
    return result;
}

static status load_format1(struct store *store, struct error *error)
{
    struct home *home = store->memory->home;
    const struct record *record = &store->memory->record;
    SCOPED(buffer_free) struct buffer image = {0};
    char path[PATH_MAX];
    TRY(cache_path(home, record->id, CACHED_DIRECTORY, path, error));
    if (vault_read(home, path, SIZE_MAX / 8, &image, error) != OK ||
        !format1_matches(&image, &record->now.root)) {
        image.size = 0;
        TRY(download_format1(store, &image, error));
        ignore(vault_write(home, path, &image, FILE_CACHE, error));
    }
    struct store_shape shape = {record->now.slots, record->store.array_slots, record->now.version};
    return format1_open(&store->directory, &image, shape, error);
}

static void empty_directory(struct store *store)
{
    directory_free(&store->directory);
    store->loaded = 0;
    store->directory.tree = (struct tree){store_capacity(store), load_pages, store, NULL};
}

status store_start_directory(struct store *store, struct error *error)
{
    struct span array = {0, store->memory->record.store.array_slots, 1};
    empty_directory(store);
    TRY(spans_add(&store->directory.occupied, array, error));
    return tree_plant(&store->directory.tree, 0, (struct slice){0}, error);
}

status store_load_directory(struct store *store, struct error *error)
{
    const struct snapshot *now = &store->memory->record.now;
    if (store->loaded == now->version)
        return OK;
    empty_directory(store);
    TRY(format1_is_root(&now->root) ? load_format1(store, error)
                                    : head_load(&store->directory, &now->root, now->slots, error));
    store->loaded = now->version;
    return OK;
}

status store_list_occupied(struct store *store, struct spans *occupied, struct error *error)
{
    const struct snapshot *now = &store->memory->record.now;
    if (!now->discards)
        return spans_add(occupied, (struct span){0, now->slots, 1}, error);
    TRY(store_load_directory(store, error));
    return spans_unite(occupied, &store->directory.occupied, error);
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

status store_find(struct store *store, const char *name, struct listing *listing,
                  struct error *error)
{
    const char *store_name = store->memory->record.name;
    TRY(directory_list(&store->directory, name, listing, error));
    if (listing_size(listing) == 0)
        return FAIL(error, ERR_NOT_FOUND, "there is no '%s' in '%s'; `ismr ls %s` lists its files",
                    name, store_name, store_name);
    return OK;
}

status store_check_parents(struct store *store, const char *name, struct error *error)
{
    SCOPED(listing_free) struct listing path = {0};
    TRY(directory_list_path(&store->directory, name, &path, error));
    for (size_t i = 0; i < listing_size(&path); i++) {
        const struct entry *parent = &listing_entries(&path)[i];
        if (parent->type != ENTRY_DIRECTORY && strcmp(parent->name, name) != 0)
            return FAIL(
                error, ERR_INVALID,
                "cannot store '%s': '%s' is no directory; remove it, or choose another name", name,
                parent->name);
    }
    return OK;
}
