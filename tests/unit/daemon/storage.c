/* Runs in a volume, against a plain array. */
#include <sodium.h>

#include "common/base/scope.h"
#include "daemon/storage/snapshot.h"
#include "tests/unit/unit.h"

#define SLOT_BYTES ((size_t)24608) /* eight to a run */
#define MOST_SLOTS 40

struct model {
    uint8_t slots[MOST_SLOTS * SLOT_BYTES];
    uint64_t count, generation;
};

static struct model committed, staged;
static char path[PATH_MAX];

static struct layout staging(void)
{
    return layout_make(SLOT_BYTES, committed.generation + 1, true);
}

static status write_some(struct transaction *transaction, void *context, struct error *error)
{
    (void)context;
    struct layout layout = staging();
    for (unsigned left = 1 + randombytes_uniform(3); left > 0; left--) {
        uint32_t first = randombytes_uniform(MOST_SLOTS);
        uint32_t count = 1 + randombytes_uniform((uint32_t)min64(MOST_SLOTS - first, 18));
        uint8_t *slots = staged.slots + first * SLOT_BYTES;
        memset(slots, 1 + (int)randombytes_uniform(255), count * SLOT_BYTES);
        TRY(runs_write(transaction, &layout, first, slots, count, error));
    }
    return OK;
}

static status trim(struct transaction *transaction, void *context, struct error *error)
{
    (void)context;
    struct layout layout = staging();
    memset(staged.slots + staged.count * SLOT_BYTES, 0, (MOST_SLOTS - staged.count) * SLOT_BYTES);
    return runs_trim(transaction, &layout, staged.count, error);
}

static status commit(struct transaction *transaction, void *context, struct error *error)
{
    (void)context;
    static const uint8_t id[ID_BYTES];
    struct layout layout = staging();
    Ismr__Meta meta = ISMR__META__INIT;
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    Ismr__State state = ISMR__STATE__INIT;
    Ismr__Revision revision = ISMR__REVISION__INIT;
    settings.slot_bytes = SLOT_BYTES;
    state.revision = &revision;
    state.slots = staged.count;
    meta.instance = message_bytes(id, INSTANCE_BYTES);
    meta.change = message_bytes(id, ID_BYTES);
    meta.settings = &settings;
    meta.state = &state;
    meta.generation = staged.generation = layout.generation;
    TRY(runs_commit(transaction, &layout, staged.count, error));
    committed = staged;
    return meta_put(transaction, &meta, error);
}

static status discard(struct transaction *transaction, void *context, struct error *error)
{
    (void)context;
    staged = committed;
    return runs_discard(transaction, error);
}

static void alter(struct volume *volume, transaction_body *body)
{
    ASSERT_OK(transaction_write(volume, 4 * sizeof staged.slots, body, NULL, &err));
}

static struct volume *make_volume(void)
{
    struct volume *volume;
    memset(&committed, 0, sizeof committed);
    staged = committed;
    ASSERT_OK(path_format(path, &err, "%s/volume", test_directory()));
    ASSERT_OK(volume_create(&volume, path, &err));
    alter(volume, commit);
    return volume;
}

/* Looks past the end as well, where a scan must find zeros. */
static void expect(struct snapshot *snapshot, const struct model *model)
{
    static uint8_t found[sizeof model->slots];
    ck_assert_uint_eq(snapshot->meta->state->slots, model->count);
    ASSERT_OK(snapshot_copy(snapshot, 0, sizeof found, found, &err));
    ck_assert(memcmp(found, model->slots, sizeof found) == 0);
}

static void expect_committed(struct volume *volume)
{
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    ASSERT_OK(snapshot_open(&snapshot, volume, &err));
    expect(&snapshot, &committed);
}

static void change(struct volume *volume, uint64_t count)
{
    alter(volume, write_some);
    staged.count = count;
    alter(volume, trim);
    alter(volume, commit);
}

START_TEST(changes_match_an_array_and_reuse_their_space)
{
    struct volume *volume = make_volume();
    for (unsigned round = 0; round < 60; round++) {
        for (unsigned left = randombytes_uniform(3); left > 0; left--)
            alter(volume, write_some);
        staged.count = randombytes_uniform(MOST_SLOTS + 1);
        alter(volume, trim);
        expect_committed(volume);
        alter(volume, randombytes_uniform(4) == 0 ? discard : commit);
        expect_committed(volume);
    }
    ck_assert_uint_lt(volume_bytes(volume), 6 * sizeof staged.slots);
    volume_drop(volume);
}
END_TEST

START_TEST(a_snapshot_outlasts_later_changes)
{
    static struct model earlier;
    struct volume *volume = make_volume();
    change(volume, MOST_SLOTS);
    earlier = committed;
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    ASSERT_OK(snapshot_open(&snapshot, volume, &err));
    for (unsigned round = 0; round < 5; round++)
        change(volume, 30 + round);
    volume_drop(volume);
    expect(&snapshot, &earlier);
}
END_TEST

START_TEST(runs_start_on_a_cache_line)
{
    struct volume *volume = make_volume();
    change(volume, MOST_SLOTS);
    const uint8_t *runs[MOST_SLOTS / 8];
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    ASSERT_OK(snapshot_open(&snapshot, volume, &err));
    ASSERT_OK(snapshot_runs(&snapshot, 0, COUNT_OF(runs), runs, &err));
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        ck_assert_uint_eq((uintptr_t)runs[i] % 64, 0);
    volume_drop(volume);
}
END_TEST

START_TEST(a_file_cut_under_a_reader_is_damaged)
{
    struct volume *volume = make_volume();
    change(volume, MOST_SLOTS);
    SCOPED(snapshot_close) struct snapshot snapshot = {0};
    ASSERT_OK(snapshot_open(&snapshot, volume, &err));
    ck_assert_int_eq(truncate(path, 0), 0);
    ck_assert_int_eq(snapshot_copy(&snapshot, 0, sizeof staged.slots, staged.slots, &err),
                     ERR_CORRUPT);
    ck_assert(volume_damaged(volume));
    ck_assert_int_eq(transaction_write(volume, 0, discard, NULL, &err), ERR_CORRUPT);
    volume_drop(volume);
}
END_TEST

START_TEST(a_newer_record_is_refused)
{
    Ismr__AccessRecord record = ISMR__ACCESS_RECORD__INIT, *found = NULL;
    record.format = DISK_FORMAT + 1;
    ASSERT_OK(path_format(path, &err, "%s/record", test_directory()));
    ASSERT_OK(record_write(path, &record.base, 0, &err));
    ck_assert_int_eq(record_read(path, record.base.descriptor, KIB, &found, &err), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "newer"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, changes_match_an_array_and_reuse_their_space);
    tcase_add_test(tests, a_snapshot_outlasts_later_changes);
    tcase_add_test(tests, runs_start_on_a_cache_line);
    tcase_add_test(tests, a_file_cut_under_a_reader_is_damaged);
    tcase_add_test(tests, a_newer_record_is_refused);
}
