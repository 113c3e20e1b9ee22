#include "client/lib/table/publisher/import.h"

#include <stdatomic.h>

#include <sodium.h>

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
    struct known_key known;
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
    for (size_t i = 0; i < count; i++) {
        struct key_secret *secret = &entries[i].known.secret;
        key_secret_from(secret, outputs[i]);
        if (entries[i].known.bare)
            continue;
        uint8_t *sealed = sealing->import->bodies.data + entries[i].offset;
        memcpy(sealed, nonces[i], ENTRY_NONCE_BYTES);
        nonce_mark(sealed, secret->hash, &sealing->import->owner_key);
        entry_seal(sealed, entries[i].size - ENTRY_OVERHEAD_BYTES, secret);
    }
    sodium_memzero(outputs, sizeof outputs);
}

/* `key` is NULL in a symmetric table. */
static status emit(struct import *import, struct known_key *known, const struct buffer *key,
                   size_t offset, size_t size, struct error *error)
{
    if (import->keys) {
        key_tag(known->tag, import->salt, key, &known->secret);
        TRY(buffer_append(import->keys, known, sizeof *known, error));
    }
    return known->bare ? OK
                       : spill_add(import->spill, known->secret.hash, import->bodies.data + offset,
                                   size, error);
}

status import_flush(struct import *import, struct error *error)
{
    struct sealing sealing = {.import = import,
                              .entries = (struct waiting *)(void *)import->waiting.data,
                              .count = import->waiting.size / sizeof(struct waiting)};
    if (sealing.count == 0)
        return OK;
    parallel_for(parallel_workers(), divide_up(sealing.count, GROUP), seal_group, &sealing);
    if (sealing.failed) {
        *error = sealing.error;
        return error->status;
    }
    for (size_t i = 0; i < sealing.count; i++) {
        struct waiting *entry = &sealing.entries[i];
        TRY(emit(import, &entry->known, NULL, entry->offset, entry->size, error));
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

/* `values` is NULL for a bare key. */
static status take(struct import *import, ismr_text key, const ismr_text *values,
                   struct error *error)
{
    struct buffer *bodies = &import->bodies;
    size_t columns = values ? import->column_count : 0;
    TRY(text_normalise_key(key, import->ignore_case, &import->key, error));
    if (!import->disputed)
        import->disputed =
            unicode_dispute(key, &import->key, import->ignore_case, UNICODE_ANY_GAP) != 0;
    if (!import->voprf_key) {
        struct known_key known = {.secret.hash = key_hash(import->salt, &import->key),
                                  .bare = !values};
        TRY(buffer_resize(bodies, 0, error));
        TRY(entry_encode(values, columns, bodies, error));
        return emit(import, &known, &import->key, 0, bodies->size, error);
    }

    struct waiting entry = {.offset = bodies->size, .known.bare = !values};
    key_blindable(entry.input, import->salt, &import->key);
    TRY(buffer_resize(bodies, bodies->size + ENTRY_NONCE_BYTES, error));
    TRY(entry_encode(values, columns, bodies, error));
    TRY(buffer_resize(bodies, bodies->size + ENTRY_OVERHEAD_BYTES - ENTRY_NONCE_BYTES, error));
    entry.size = bodies->size - entry.offset;
    TRY(buffer_append(&import->waiting, &entry, sizeof entry, error));
    bool full =
        import->waiting.size >= MAX_WAITING * sizeof entry || bodies->size >= MAX_WAITING_BYTES;
    return full ? import_flush(import, error) : OK;
}

static status take_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    (void)line;
    struct import *import = context;
    return take(import, values[import->key_column], values, error);
}

void import_open(struct import *import, const struct record *record, const uint8_t salt[SALT_BYTES],
                 bool ignore_case, struct spill *spill)
{
    *import = (struct import){.salt = salt,
                              .voprf_key = record->table.symmetric ? record->table.voprf_key : NULL,
                              .ignore_case = ignore_case,
                              .spill = spill};
    owner_key_derive(&import->owner_key, record->table.signing_seed);
}

struct input_sink import_sink(struct import *import)
{
    return (struct input_sink){take_header, take_row, import};
}

status import_bare_key(struct import *import, ismr_text key, struct error *error)
{
    return take(import, key, NULL, error);
}

status import_input(struct import *import, const char *path, struct input_options options,
                    const struct input_sink *sink, struct error *error)
{
    options.scratch = import->spill->path;
    TRY(input_read(path, &options, sink, import->spill->observer, error));
    return import_flush(import, error);
}

void import_free(struct import *import)
{
    owner_key_wipe(&import->owner_key);
    free(import->columns);
    buffer_free(&import->names);
    buffer_free(&import->key);
    buffer_free(&import->bodies);
    buffer_free(&import->waiting);
}
