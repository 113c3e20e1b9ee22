#include "client/lib/table/publisher/import.h"

#include <stdatomic.h>

#include <sodium.h>

#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/key_derivation.h"
#include "client/lib/table/input/input.h"
#include "client/lib/unicode/text.h"
#include "common/base/parallel.h"

/* The VOPRF is slow, so a symmetric table's entries wait until many can be sealed at once, a group
 * at a time on each thread. */
#define GROUP 64
#define MAX_WAITING (128 * GROUP)
#define MAX_WAITING_BYTES (16 * MIB)

struct waiting {
    uint8_t input[BLINDABLE_BYTES];
    size_t offset, size; /* in `bodies`, with room for the seal */
    uint32_t hash;
};

struct sealing {
    struct import *import;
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
    if (voprf_evaluate(outputs[0], sealing->import->voprf_key, inputs, count, &error) != OK) {
        if (!atomic_exchange(&sealing->failed, true))
            sealing->error = error;
        return;
    }
    randombytes_buf(nonces, sizeof nonces);
    struct key_secret secret;
    for (size_t i = 0; i < count; i++) {
        uint8_t *sealed = sealing->import->bodies.data + entries[i].offset;
        key_secret_from(&secret, outputs[i]);
        memcpy(sealed, nonces[i], ENTRY_NONCE_BYTES);
        entry_seal(sealed, entries[i].size - ENTRY_OVERHEAD_BYTES, &secret);
        entries[i].hash = secret.hash;
    }
    sodium_memzero(&secret, sizeof secret);
    sodium_memzero(outputs, sizeof outputs);
}

static status seal_waiting(struct import *import, struct error *error)
{
    struct sealing sealing = {.import = import,
                              .entries = (struct waiting *)(void *)import->waiting.data,
                              .count = import->waiting.size / sizeof(struct waiting)};
    parallel_for(parallel_workers(), divide_up(sealing.count, GROUP), seal_group, &sealing);
    if (sealing.failed) {
        *error = sealing.error;
        return error->status;
    }
    for (size_t i = 0; i < sealing.count; i++) {
        const struct waiting *entry = &sealing.entries[i];
        TRY(spill_add(import->spill, entry->hash, import->bodies.data + entry->offset, entry->size,
                      error));
    }
    import->waiting.size = import->bodies.size = 0;
    return observer_poll(import->spill->observer, error);
}

static status take_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                          struct error *error)
{
    struct import *import = context;
    import->column_count = count;
    import->key_column = key_column;
    import->columns = calloc(count, sizeof *import->columns);
    if (!import->columns)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < count; i++)
        TRY(buffer_append(&import->names, columns[i].data, columns[i].size, error));
    for (size_t i = 0, at = 0; i < count; at += columns[i++].size)
        import->columns[i] = (ProtobufCBinaryData){columns[i].size, import->names.data + at};
    return OK;
}

static status take_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    (void)line;
    struct import *import = context;
    struct buffer *bodies = &import->bodies;
    TRY(text_normalise_key(values[import->key_column], import->ignore_case, &import->key, error));
    if (!import->disputed)
        import->disputed = unicode_dispute(values[import->key_column], &import->key,
                                           import->ignore_case, UNICODE_ANY_GAP) != 0;
    if (!import->voprf_key) {
        TRY(buffer_resize(bodies, 0, error));
        TRY(entry_encode(values, import->column_count, bodies, error));
        return spill_add(import->spill, key_hash(import->salt, &import->key), bodies->data,
                         bodies->size, error);
    }

    struct waiting entry = {.offset = bodies->size};
    key_blindable(entry.input, import->salt, &import->key);
    TRY(buffer_resize(bodies, bodies->size + ENTRY_NONCE_BYTES, error));
    TRY(entry_encode(values, import->column_count, bodies, error));
    TRY(buffer_resize(bodies, bodies->size + ENTRY_OVERHEAD_BYTES - ENTRY_NONCE_BYTES, error));
    entry.size = bodies->size - entry.offset;
    TRY(buffer_append(&import->waiting, &entry, sizeof entry, error));
    bool full =
        import->waiting.size >= MAX_WAITING * sizeof entry || bodies->size >= MAX_WAITING_BYTES;
    return full ? seal_waiting(import, error) : OK;
}

status import_input(struct import *import, const char *path, struct input_options options,
                    struct error *error)
{
    options.scratch = import->spill->path;
    struct input_sink sink = {take_header, take_row, import};
    TRY(input_read(path, &options, &sink, import->spill->observer, error));
    return import->waiting.size > 0 ? seal_waiting(import, error) : OK;
}

void import_free(struct import *import)
{
    free(import->columns);
    buffer_free(&import->names);
    buffer_free(&import->key);
    buffer_free(&import->bodies);
    buffer_free(&import->waiting);
}
