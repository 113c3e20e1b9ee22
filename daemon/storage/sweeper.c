/* A worker's part in a sweep. It takes only segments that are whole: the daemon itself carries
 * damaged ones over, since that needs the tag of each unit. */
#include "common/base/parallel.h"
#include "common/net/blocks.h"
#include "daemon/storage/portions.h"
#include "daemon/storage/run_tags.h"

#define RUNS_A_THREAD 2

/* Some runs that are updated side by side. */
struct wave {
    struct sweeper *sweeper;
    struct loader loader;
    struct layout layout;
    size_t first; /* among the loader's runs */
    uint8_t *data;
    struct run *runs;
    struct tagger taggers[MAX_WORKERS];
    _Atomic uint64_t failed_slots;
    atomic_bool failed;
    struct error *error;
};

struct one_run {
    struct wave *wave;
    size_t index;
    uint64_t failed_slots;
};

static void wave_free(struct wave *wave)
{
    for (unsigned i = 0; i < wave->sweeper->threads; i++)
        tagger_close(&wave->taggers[i]);
    loader_close(&wave->loader);
    block_give(wave->data, 0);
    free(wave->runs);
}

static status copy_in(void *context, struct error *error)
{
    (void)error;
    const struct one_run *one = context;
    const struct wave *wave = one->wave;
    memcpy(wave->data + (2 * one->index + 1) * wave->layout.stride,
           wave->loader.runs[wave->first + one->index].data, wave->layout.run_bytes);
    return OK;
}

/* The run is copied first, since a fault must not cut the converter short while it holds a token.
 * It goes a unit at a time, so that the token can be taken away promptly. */
static status update_run(struct one_run *one, struct tagger *tagger, struct error *error)
{
    struct wave *wave = one->wave;
    const struct layout *layout = &wave->layout;
    struct converter *converter = wave->sweeper->converter;
    struct run *run = &wave->runs[one->index];
    uint8_t *to = wave->data + 2 * one->index * layout->stride, *from = to + layout->stride;
    TRY(loaded_visit(&wave->loader, copy_in, one, error));
    run->number = wave->loader.runs[wave->first + one->index].number;
    for (size_t unit = 0; unit < layout->units; unit++)
        TRY(converter->update(converter, to + unit * layout->unit_bytes,
                              from + unit * layout->unit_bytes,
                              run->number * layout->run_slots + unit * layout->unit_slots,
                              layout->unit_slots, &one->failed_slots, error));
    memset(to + layout->run_bytes, 0, layout->stride - layout->run_bytes);
    return run_tag(layout, converter->checksum_key, tagger, to, run, error);
}

static void run_task(void *context, unsigned worker, size_t index)
{
    struct wave *wave = context;
    struct one_run one = {.wave = wave, .index = index};
    struct error error;
    if (update_run(&one, &wave->taggers[worker], &error) != OK &&
        !atomic_exchange(&wave->failed, true))
        *wave->error = error;
    wave->failed_slots += one.failed_slots;
}

static status sweep_wave(struct wave *wave, struct outlet *outlet, struct buffer *result,
                         struct error *error)
{
    struct sweeper *sweeper = wave->sweeper;
    unsigned threads = thread_share_take(sweeper->share, sweeper->threads);
    size_t count = min64(wave->loader.count - wave->first, (uint64_t)threads * RUNS_A_THREAD);
    parallel_for(threads, count, run_task, wave);
    thread_share_give(sweeper->share, threads);
    if (wave->failed)
        return error->status;
    for (size_t i = 0; i < count; i++, wave->first++, sweeper->runs++) {
        uint8_t bytes[8];
        store64(bytes, wave->runs[i].bytes);
        if (wave->loader.runs[wave->first].rank != sweeper->runs)
            return FAIL(error, ERR_INVALID, "the task's runs are out of order");
        TRY(outlet_append(outlet, wave->data + 2 * i * wave->layout.stride, wave->layout.stride,
                          error));
        TRY(buffer_append(result, bytes, sizeof bytes, error));
        TRY(buffer_append(result, wave->runs[i].tags, wave->layout.units * TAG_BYTES, error));
    }
    return *sweeper->stop ? FAIL(error, ERR_UNAVAILABLE, "the task was called off") : OK;
}

static status sweep_batch(struct wave *wave, struct outlet *outlet, struct buffer *result,
                          struct error *error)
{
    status outcome = OK;
    wave->sweeper->share->jobs++;
    for (wave->first = 0; outcome == OK && wave->first < wave->loader.count;)
        outcome = sweep_wave(wave, outlet, result, error);
    wave->sweeper->share->jobs--;
    return outcome;
}

status sweeper_run(struct sweeper *sweeper, const Ismr__Portions *portions, uint64_t output,
                   struct buffer *result, struct error *error)
{
    SCOPED(outlet_close) struct outlet *outlet = NULL;
    SCOPED(wave_free)
    struct wave wave = {.sweeper = sweeper,
                        .loader = {.disk = sweeper->disk, .portions = portions, .passing = true},
                        .layout = layout_make(portions->slot_bytes),
                        .error = error};
    size_t most = (size_t)sweeper->threads * RUNS_A_THREAD;
    wave.data = block_take(2 * most * wave.layout.stride);
    wave.runs = scoped_calloc(most, sizeof *wave.runs);
    if (!wave.data || !wave.runs)
        return FAIL_MEMORY(error);
    TRY(outlet_open(&outlet, sweeper->disk, portions, output, error));
    do {
        TRY(loader_next(&wave.loader, error));
        TRY(sweep_batch(&wave, outlet, result, error));
    } while (wave.loader.count > 0);
    sweeper->failed_slots = wave.failed_slots;
    copies_forget(sweeper->disk, portions);
    return outlet_finish(outlet, error);
}
