#include "client/lib/table/gather.h"

#include <stdatomic.h>

#include <sodium.h>

#include "client/lib/table/input/input.h"
#include "client/lib/table/rows.h"
#include "client/lib/table/secrecy.h"
#include "common/base/parallel.h"

/* A symmetric table's entries wait to be sealed together, as the VOPRF is slow. */
#define GROUP 64
#define MAX_WAITING (128 * GROUP)
#define MAX_WAITING_BYTES (16 * MIB)

struct waiting {
    uint8_t input[BLINDABLE_BYTES];
    size_t offset, size; /* in `bodies`, with room for the seal */
    uint32_t hash;
};

struct sealing {
    struct gathering *gathering;
    struct waiting *entries;
    size_t count;
    atomic_bool failed;
    struct error error;
};

static void seal_group(void *context, unsigned worker, size_t group)
{
    (void)worker;
    struct sealing *sealing = context;
    struct waiting *entries = sealing->entries + group * GROUP;
    size_t count = min64(GROUP, sealing->count - group * GROUP);
    struct voprf_input inputs[GROUP] = {0};
    for (size_t i = 0; i < count; i++)
        inputs[i] = (struct voprf_input){entries[i].input, BLINDABLE_BYTES};
    uint8_t outputs[GROUP][VOPRF_OUTPUT_BYTES], nonces[GROUP][ENTRY_NONCE_BYTES];
    struct error error;
    if (voprf_evaluate(outputs[0], sealing->gathering->voprf_key, inputs, count, &error) != OK) {
        if (!atomic_exchange(&sealing->failed, true))
            sealing->error = error;
        return;
    }
    randombytes_buf(nonces, sizeof nonces);
    struct key_secret secret;
    for (size_t i = 0; i < count; i++) {
        uint8_t *sealed = sealing->gathering->bodies.data + entries[i].offset;
        key_secret_from(&secret, outputs[i]);
        memcpy(sealed, nonces[i], ENTRY_NONCE_BYTES);
        entry_seal(sealed, entries[i].size - ENTRY_OVERHEAD_BYTES, &secret);
        entries[i].hash = secret.hash;
    }
    sodium_memzero(&secret, sizeof secret);
    sodium_memzero(outputs, sizeof outputs);
}

static status seal_waiting(struct gathering *gathering, struct error *error)
{
    struct sealing sealing = {.gathering = gathering,
                              .entries = (struct waiting *)(void *)gathering->waiting.data,
                              .count = gathering->waiting.size / sizeof(struct waiting)};
    parallel_for(parallel_workers(), divide_up(sealing.count, GROUP), seal_group, &sealing);
    if (sealing.failed) {
        *error = sealing.error;
        return error->status;
    }
    for (size_t i = 0; i < sealing.count; i++) {
        const struct waiting *entry = &sealing.entries[i];
        TRY(spill_add(gathering->spill, entry->hash, gathering->bodies.data + entry->offset,
                      entry->size, error));
    }
    gathering->waiting.size = gathering->bodies.size = 0;
    return observer_poll(gathering->spill->observer, error);
}

static status take_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                          struct error *error)
{
    struct gathering *gathering = context;
    gathering->column_count = count;
    gathering->key_column = key_column;
    gathering->columns = calloc(count, sizeof *gathering->columns);
    if (!gathering->columns)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < count; i++)
        TRY(buffer_append(&gathering->names, columns[i].data, columns[i].size, error));
    for (size_t i = 0, at = 0; i < count; at += columns[i++].size)
        gathering->columns[i] = (ProtobufCBinaryData){columns[i].size, gathering->names.data + at};
    return OK;
}

static status take_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    (void)line;
    struct gathering *gathering = context;
    struct buffer *bodies = &gathering->bodies;
    TRY(input_normalise_key(values[gathering->key_column], gathering->ignore_case, &gathering->key,
                            error));
    if (!gathering->disputed)
        gathering->disputed = unicode_dispute(values[gathering->key_column], &gathering->key,
                                              gathering->ignore_case, UNICODE_ANY_GAP) != 0;
    if (!gathering->voprf_key) {
        TRY(buffer_resize(bodies, 0, error));
        TRY(entry_encode(values, gathering->column_count, bodies, error));
        return spill_add(gathering->spill, key_hash(gathering->salt, &gathering->key), bodies->data,
                         bodies->size, error);
    }

    struct waiting entry = {.offset = bodies->size};
    key_blindable(entry.input, gathering->salt, &gathering->key);
    TRY(buffer_resize(bodies, bodies->size + ENTRY_NONCE_BYTES, error));
    TRY(entry_encode(values, gathering->column_count, bodies, error));
    TRY(buffer_resize(bodies, bodies->size + ENTRY_OVERHEAD_BYTES - ENTRY_NONCE_BYTES, error));
    entry.size = bodies->size - entry.offset;
    TRY(buffer_append(&gathering->waiting, &entry, sizeof entry, error));
    bool full =
        gathering->waiting.size >= MAX_WAITING * sizeof entry || bodies->size >= MAX_WAITING_BYTES;
    return full ? seal_waiting(gathering, error) : OK;
}

status gather_input(struct gathering *gathering, const char *path,
                    const ismr_table_options *options, struct error *error)
{
    gathering->ignore_case = options->ignore_case;
    struct input_sink sink = {take_header, take_row, gathering};
    TRY(input_read(path, options, &sink, gathering->spill->observer, error));
    return gathering->waiting.size > 0 ? seal_waiting(gathering, error) : OK;
}

void gathering_free(struct gathering *gathering)
{
    free(gathering->columns);
    buffer_free(&gathering->names);
    buffer_free(&gathering->key);
    buffer_free(&gathering->bodies);
    buffer_free(&gathering->waiting);
}
