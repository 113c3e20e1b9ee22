/* The contract of struct blobs, which every back end must keep, and then that of a remote one. */
#include <sodium.h>

#include "common/base/parallel.h"
#include "daemon/storage/files.h"
#include "tests/unit/daemon/place.h"

#define BLOB_BYTES (MIB + 12345)
#define PIECE_BYTES ((size_t)4000)

static struct options options = {.segment_bytes = BLOB_BYTES, .cache_bytes = 64 * MIB};
static struct counters counters;
static struct identity identity;
static struct disk *disk;
static const struct blobs *blobs;
static uint8_t content[BLOB_BYTES], found[BLOB_BYTES];

static void open_disk(void)
{
    ASSERT_OK(disk_open(&disk, &options, &counters, &identity, &err));
    blobs = &disk->blobs;
}

/* The content has pages of zeros, which a back end may leave out. */
static void set_up(void)
{
    randombytes_buf(content, sizeof content);
    memset(content + 10000, 0, 50000);
    choose_place(&options);
    open_disk();
    for (const char *const *folder = (const char *[]){"a", "ab", NULL}; *folder; folder++) {
        char path[PATH_MAX];
        ASSERT_OK(path_format(path, &err, "%s/%s", disk->memories, *folder));
        ASSERT_OK(directory_make(path, &err));
    }
}

static void tear_down(void)
{
    disk_close(disk);
}

/* This empties a cache. */
static void restart(void)
{
    disk_close(disk);
    open_disk();
}

static void store(const char *name, size_t size)
{
    struct blob *blob;
    ASSERT_OK(blobs->create(blobs, name, &blob, &err));
    ASSERT_OK(blobs->append(blob, content, size, &err));
    ASSERT_OK(blobs->finish(blob, &err));
    blobs->close(blob);
}

/* What a read gives must be the content. */
static status try_read(const char *name, uint64_t offset, size_t size)
{
    struct blob *blob;
    TRY(blobs->open(blobs, name, &blob, &err));
    status result = blobs->read(blob, offset, found, size, &err);
    blobs->close(blob);
    ck_assert(result != OK || memcmp(found, content + offset, size) == 0);
    return result;
}

static status try_map(const char *name, struct blob_map *map, struct error *error)
{
    struct blob *blob;
    TRY(blobs->open(blobs, name, &blob, error));
    status result = blobs->map(blob, map, error);
    blobs->close(blob);
    return result;
}

static void unmap_whole(struct blob_map *map)
{
    ck_assert_uint_eq(map->size, BLOB_BYTES);
    ck_assert(memcmp(map->data, content, BLOB_BYTES) == 0);
    blobs->unmap(map);
}

struct tally {
    const char *removes; /* the folder, if each blob that is visited is to go */
    uint64_t count, bytes;
};

static status count_blob(void *context, const char *word, uint64_t size, uint64_t stored,
                         struct error *error)
{
    (void)stored;
    struct tally *tally = context;
    char name[BLOB_NAME_BYTES];
    tally->count++;
    tally->bytes += size;
    if (!tally->removes)
        return OK;
    snprintf(name, sizeof name, "%s/%s", tally->removes, word);
    return blobs->remove(blobs, name, error);
}

static struct tally tally_of(const char *folder)
{
    struct tally tally = {0};
    ASSERT_OK(blobs->list(blobs, folder, count_blob, &tally, &err));
    return tally;
}

START_TEST(a_blob_is_readable_as_it_grows_and_after_a_restart)
{
    struct blob *blob;
    ASSERT_OK(blobs->create(blobs, "a/1-1", &blob, &err));
    for (size_t at = 0, size; at < BLOB_BYTES; at += size) {
        size = min64(BLOB_BYTES - at, 1 + randombytes_uniform(100000));
        ASSERT_OK(blobs->append(blob, content + at, size, &err));
        ASSERT_OK(blobs->flush(blob, at + size, &err));
        ASSERT_OK(try_read("a/1-1", at / 2, at + size - at / 2));
    }
    ASSERT_OK(blobs->finish(blob, &err));
    blobs->close(blob);
    blobs->close(NULL);
    restart();
    ASSERT_OK(try_read("a/1-1", BLOB_BYTES - 1, 1));
    ASSERT_OK(try_read("a/1-1", 9000, 3000));
    ASSERT_OK(try_read("a/1-1", 0, BLOB_BYTES));
}
END_TEST

START_TEST(a_blob_that_is_absent_or_too_short_is_corrupt)
{
    struct blob_map map;
    store("a/1-1", 100);
    store("a/1-2", 0);
    for (unsigned round = 0; round < 2; round++, restart()) {
        ck_assert_int_eq(try_read("a/1-1", 100, 1), ERR_CORRUPT);
        ck_assert_int_eq(try_read("a/1-1", 50, 51), ERR_CORRUPT);
        ASSERT_OK(try_read("a/1-1", 50, 50));
        ck_assert_int_eq(try_read("a/1-2", 0, 1), ERR_CORRUPT);
        ck_assert_int_eq(try_map("a/1-2", &map, &err), ERR_CORRUPT);
        ck_assert_int_eq(try_read("a/1-3", 0, 1), ERR_CORRUPT);
        ck_assert_int_eq(try_map("a/1-3", &map, &err), ERR_CORRUPT);
    }
}
END_TEST

START_TEST(a_new_blob_takes_the_place_of_one_of_its_name)
{
    store("a/1-1", 2000);
    content[0]++;
    store("a/1-1", 1000);
    ASSERT_OK(try_read("a/1-1", 0, 1000));
    ck_assert_uint_eq(tally_of("a").bytes, 1000);
}
END_TEST

START_TEST(a_map_outlasts_its_blob)
{
    struct blob_map map;
    store("a/1-1", BLOB_BYTES);
    restart();
    ASSERT_OK(try_map("a/1-1", &map, &err));
    ck_assert((map.note != NULL) == blobs_are_remote(blobs));
    ASSERT_OK(blobs->remove(blobs, "a/1-1", &err));
    ASSERT_OK(blobs->remove(blobs, "a/1-2", &err));
    ASSERT_OK(blobs->sync_removals(blobs, "a", &err));
    ck_assert_int_eq(try_read("a/1-1", 0, 1), ERR_CORRUPT);
    unmap_whole(&map);
}
END_TEST

START_TEST(a_listing_has_one_folder_and_may_empty_it)
{
    ck_assert_uint_eq(tally_of("a").count + tally_of("absent").count, 0);
    store("a/1-1", 1);
    store("a/1-2", 20);
    store("a/2-1", 300);
    store("ab/1-1", 4000);
    struct tally tally = {.removes = "a"};
    ASSERT_OK(blobs->list(blobs, "a", count_blob, &tally, &err));
    ck_assert(tally.count == 3 && tally.bytes == 321);
    ASSERT_OK(blobs->sync_removals(blobs, "a", &err));
    ck_assert_uint_eq(tally_of("a").count, 0);
    ck_assert_uint_eq(tally_of("ab").bytes, 4000);
}
END_TEST

static void map_on_thread(void *maps, unsigned worker, size_t index)
{
    (void)worker;
    struct error error;
    ignore(try_map("a/1-1", (struct blob_map *)maps + index, &error));
}

START_TEST(threads_share_a_blob_and_its_fetch)
{
    struct blob_map maps[8] = {0};
    struct blob *blob;
    store("a/1-1", BLOB_BYTES);
    restart();
    uint64_t requests = counters.bucket_requests;
    ASSERT_OK(blobs->open(blobs, "a/1-1", &blob, &err));
    blobs->prefetch(blob, 0, 1);
    blobs->close(blob);
    parallel_for(COUNT_OF(maps), COUNT_OF(maps), map_on_thread, maps);
    for (size_t i = 0; i < COUNT_OF(maps); i++)
        unmap_whole(&maps[i]);
    ck_assert_uint_eq(counters.bucket_requests - requests, blobs_are_remote(blobs));
}
END_TEST

static size_t count_copies(void)
{
    SCOPED(buffer_free) struct buffer names = {0};
    ASSERT_OK(blobs->list_copies(blobs, &names, &err));
    return names.size / BLOB_NAME_BYTES;
}

START_TEST(a_copy_and_its_note_last_until_it_is_forgotten)
{
    struct blob_map map;
    store("a/1-1", BLOB_BYTES);
    uint64_t requests = counters.bucket_requests;
    for (uint64_t round = 0; round < 2; round++) {
        ASSERT_OK(try_map("a/1-1", &map, &err));
        ck_assert_uint_eq((*map.note)++, round);
        unmap_whole(&map);
    }
    ck_assert(counters.bucket_requests == requests && count_copies() == 1);
    ck_assert(blobs->forget(blobs, "a/1-1") && !blobs->forget(blobs, "a/1-1"));
    ck_assert(counters.cache_bytes == 0 && count_copies() == 0);
    ASSERT_OK(try_map("a/1-1", &map, &err));
    ck_assert(*map.note == 0 && counters.bucket_requests == requests + 1);
    unmap_whole(&map);
}
END_TEST

START_TEST(a_small_read_fetches_a_piece_and_a_long_one_the_blob)
{
    store("a/1-1", BLOB_BYTES);
    restart();
    uint64_t requests = counters.bucket_requests, bytes = counters.bucket_received_bytes;
    ASSERT_OK(try_read("a/1-1", 500000, PIECE_BYTES));
    ASSERT_OK(try_read("a/1-1", 500001, 10));
    ck_assert_uint_eq(counters.bucket_requests - requests, 1);
    ck_assert_uint_eq(counters.bucket_received_bytes - bytes, PIECE_BYTES);

    struct blob *blob;
    unsigned advised = 0;
    ASSERT_OK(blobs->open(blobs, "a/1-1", &blob, &err));
    for (size_t at = 0; at + PIECE_BYTES <= BLOB_BYTES; at += PIECE_BYTES) {
        if (at % (32 * PIECE_BYTES) == 0)
            advised += blobs->expect(blob, at, 32 * PIECE_BYTES) > 0;
        ASSERT_OK(blobs->read(blob, at, found + at, PIECE_BYTES, &err));
    }
    blobs->close(blob);
    ck_assert(memcmp(found, content, BLOB_BYTES / PIECE_BYTES * PIECE_BYTES) == 0);
    ck_assert_uint_le(counters.bucket_requests - requests, 4);
    ck_assert_uint_eq(advised, 1);
}
END_TEST

START_TEST(a_tiny_cache_holds_only_what_is_in_use)
{
    struct blob_map maps[2];
    options.cache_bytes = 4 * KIB;
    restart();
    store("a/1-1", BLOB_BYTES);
    store("a/1-2", BLOB_BYTES);
    ck_assert_uint_eq(counters.cache_bytes, 0);
    ASSERT_OK(try_map("a/1-1", &maps[0], &err));
    ASSERT_OK(try_read("a/1-2", 1, BLOB_BYTES - 1));
    ASSERT_OK(try_map("a/1-2", &maps[1], &err));
    ck_assert_uint_ge(counters.cache_bytes, 2 * BLOB_BYTES);
    unmap_whole(&maps[0]);
    unmap_whole(&maps[1]);
    ck_assert_uint_eq(counters.cache_bytes, 0);
}
END_TEST

static status remove_file(void *context, const char *path, const char *name, struct error *error)
{
    (void)context, (void)name;
    return files_remove(path, error);
}

START_TEST(a_cache_that_is_cleared_away_loses_nothing)
{
    char path[PATH_MAX];
    struct blob_map map;
    store("a/1-1", BLOB_BYTES);
    store("a/1-2", BLOB_BYTES);
    ASSERT_OK(path_format(path, &err, "%s/cache", options.data));
    ASSERT_OK(files_list(path, remove_file, NULL, &err));
    ASSERT_OK(files_remove(path, &err));
    ASSERT_OK(try_read("a/1-1", 7, 1000));
    ASSERT_OK(try_map("a/1-2", &map, &err));
    unmap_whole(&map);
}
END_TEST

START_TEST(a_worker_finds_the_daemon_and_adds_blobs_but_deletes_none)
{
    struct options as_worker = options;
    struct counters its_counters = {0};
    struct identity its_identity;
    struct disk *worker;
    uint8_t key[KEY_BYTES];
    as_worker.worker = true;
    as_worker.data = test_directory();
    ASSERT_OK(disk_open(&worker, &as_worker, &its_counters, &its_identity, &err));
    ASSERT_OK(disk_find_daemon(worker, key, &err));
    ck_assert_mem_eq(key, identity.key, KEY_BYTES);
    blobs = &worker->blobs;
    store("a/1-1", 1000);
    ASSERT_OK(blobs->remove(blobs, "a/1-1", &err));
    ASSERT_OK(blobs->sync_removals(blobs, "a", &err));
    disk_close(worker);
    blobs = &disk->blobs;
    ASSERT_OK(try_read("a/1-1", 0, 1000));

    as_worker.worker = false;
    ck_assert_int_eq(disk_open(&worker, &as_worker, &its_counters, &its_identity, &err),
                     ERR_INVALID);
    disk_close(worker);
}
END_TEST

/* Gives the options of a second directory, which has what this one has now. */
static struct options copy_directory(void)
{
    struct options copy = options;
    copy.data = test_directory();
    static const char *const names[] = {"format", "identity", "storage", "claim"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char path[PATH_MAX];
        SCOPED(buffer_free) struct buffer text = {0};
        ASSERT_OK(path_format(path, &err, "%s/%s", options.data, names[i]));
        ASSERT_OK(file_read(path, 4 * KIB, &text, &err));
        ASSERT_OK(path_format(path, &err, "%s/%s", copy.data, names[i]));
        ASSERT_OK(file_write(path, text.data, text.size, FILE_CACHE, &err));
    }
    return copy;
}

START_TEST(a_copy_of_the_directory_is_refused_once_the_original_has_moved_on)
{
    struct options copy = copy_directory();
    struct disk *second;
    ASSERT_OK(disk_renew_claim(disk, &err));
    ck_assert_int_eq(disk_open(&second, &copy, &counters, &identity, &err), ERR_UNAVAILABLE);
    ck_assert_ptr_nonnull(strstr(err.message, "another copy"));
    disk_close(second);
    ASSERT_OK(disk_renew_claim(disk, &err));
}
END_TEST

START_TEST(an_original_that_a_copy_has_replaced_deletes_nothing)
{
    store("a/1-1", 1000);
    ASSERT_OK(disk_renew_claim(disk, &err));
    struct options copy = copy_directory();
    struct disk *second;
    ASSERT_OK(disk_open(&second, &copy, &counters, &identity, &err));
    ASSERT_OK(blobs->remove(blobs, "a/1-1", &err));
    ck_assert_int_eq(blobs->sync_removals(blobs, "a", &err), ERR_UNAVAILABLE);
    ck_assert_int_eq(try_read("a/1-2", 0, 1), ERR_UNAVAILABLE);
    disk_close(disk);
    disk = second;
    blobs = &disk->blobs;
    ASSERT_OK(disk_renew_claim(disk, &err));
    ASSERT_OK(try_read("a/1-1", 0, 1000));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_blob_is_readable_as_it_grows_and_after_a_restart);
    tcase_add_test(tests, a_blob_that_is_absent_or_too_short_is_corrupt);
    tcase_add_test(tests, a_new_blob_takes_the_place_of_one_of_its_name);
    tcase_add_test(tests, a_map_outlasts_its_blob);
    tcase_add_test(tests, a_listing_has_one_folder_and_may_empty_it);
    tcase_add_test(tests, threads_share_a_blob_and_its_fetch);
    if (!tests_use_bucket())
        return;
    tcase_add_test(tests, a_copy_and_its_note_last_until_it_is_forgotten);
    tcase_add_test(tests, a_small_read_fetches_a_piece_and_a_long_one_the_blob);
    tcase_add_test(tests, a_tiny_cache_holds_only_what_is_in_use);
    tcase_add_test(tests, a_cache_that_is_cleared_away_loses_nothing);
    tcase_add_test(tests, a_worker_finds_the_daemon_and_adds_blobs_but_deletes_none);
    tcase_add_test(tests, a_copy_of_the_directory_is_refused_once_the_original_has_moved_on);
    tcase_add_test(tests, an_original_that_a_copy_has_replaced_deletes_nothing);
}
