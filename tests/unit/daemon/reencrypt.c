/* A rotation's batch, under a scheme that only notes who calls it. */
#include <time.h>

#include "common/base/scope.h"
#include "daemon/encryption/reencrypt.h"
#include "tests/unit/unit.h"

#define SLOT_BYTES (16 * KIB)
#define RUNS 4

static atomic_uint computing_threads, side_jobs;

static status open_token(struct ue_state **state, const uint8_t *token, struct error *error)
{
    (void)error;
    *state = (struct ue_state *)token;
    computing_threads++;
    return OK;
}

static void close_token(struct ue_state *state)
{
    (void)state;
}

/* It sleeps, so that any thread that is free has time to join in. */
static bool update(struct ue_state *token, uint8_t *updated, const uint8_t *cipher,
                   size_t plain_bytes, uint64_t slot)
{
    (void)token, (void)plain_bytes, (void)slot;
    nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
    memcpy(updated, cipher, SLOT_BYTES);
    return true;
}

static void side_job(void *context)
{
    (void)context;
    side_jobs++;
}

/* Makes a memory of RUNS runs, which were never written. */
static struct storage *make_memory(struct stored *stored)
{
    static const uint8_t id[ID_BYTES];
    Ismr__Settings settings = ISMR__SETTINGS__INIT;
    Ismr__Revision revision = ISMR__REVISION__INIT;
    Ismr__State state = ISMR__STATE__INIT;
    settings.slot_bytes = SLOT_BYTES;
    state.revision = &revision;
    state.slots = RUNS * run_slots(SLOT_BYTES);
    struct storage *storage = storage_new(test_directory(), id);
    ck_assert_ptr_nonnull(storage);
    ASSERT_OK(storage_save_access(storage, stored, &(struct access){0}, &err));
    ASSERT_OK(storage_begin_replacement(storage, &settings, id, &err));
    ASSERT_OK(storage_prepare(storage, stored, id, &state, &err));
    ASSERT_OK(storage_commit(storage, stored, &err));
    return storage;
}

START_TEST(only_the_threads_that_were_given_compute)
{
    static const uint8_t token[32];
    static const struct ue_scheme scheme = {.token_bytes = sizeof token,
                                            .open_token = open_token,
                                            .close = close_token,
                                            .update = update};
    struct stored stored = {0};
    struct storage *storage = make_memory(&stored);
    struct view source = {0};
    ASSERT_OK(view_open(&source, stored.contents, &err));

    static const atomic_bool never;
    _Atomic uint64_t progress = 0;
    SCOPED(free_pointer) uint8_t *out = malloc(RUNS * source.run_bytes);
    ck_assert_ptr_nonnull(out);
    struct batch batch = {.source = &source,
                          .scheme = &scheme,
                          .token = token,
                          .threads = (unsigned)_i,
                          .runs = RUNS,
                          .out = out,
                          .meanwhile = side_job,
                          .progress = &progress,
                          .cancel = {&never, &never}};
    computing_threads = side_jobs = 0;
    ASSERT_OK(reencrypt_batch(&batch, &(struct cursor){0}, &err));
    ck_assert_uint_le(computing_threads, batch.threads);
    ck_assert_uint_eq(side_jobs, 1);
    ck_assert_uint_eq(progress, source.slots);
    view_close(&source);
    storage_unload(storage, &stored);
    storage_free(storage);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, only_the_threads_that_were_given_compute, 1, 4);
}
