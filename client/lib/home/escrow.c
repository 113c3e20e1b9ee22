/* An escrow is a format byte, a libsodium sealed box of the record, and a tag. Anyone who knows the
 * public box key could make a sealed box, so daemons are never told it, and it keys the tag. */
#include "client/lib/home/escrow.h"

#include <time.h>

#include <sodium.h>

#include "common/base/scope.h"

enum {
    FORMAT = 1,
    TAG_BYTES = 32,
    OVERHEAD = 1 + crypto_box_SEALBYTES + TAG_BYTES
};
/* Every status reply carries the escrow, so it keeps only this many dates. */
enum {
    LOGGED_EPOCHS = 256
};

static status encode(const struct record *record, const struct snapshot *snapshot,
                     struct buffer *plain, struct error *error)
{
    uint8_t log[8 * (LOGGED_EPOCHS + 1)];
    const struct buffer *starts = &record->store.epoch_starts;
    size_t logged = min64(starts->size, 8 * LOGGED_EPOCHS);
    if (logged > 0)
        memcpy(log, starts->data + starts->size - logged, logged);

    struct record view = *record; /* borrows the buffers */
    view.has_owner = false;
    view.now = *snapshot;
    view.next = (struct snapshot){0};
    view.ancestors = view.store.rotation_starts = (struct buffer){0};
    if (record_is_rotating(record)) {
        view.epoch++;
        memcpy(view.store.key, record->store.next_key, sizeof view.store.key);
        view.store.token = (struct buffer){0};
        store64(log + logged, (uint64_t)time(NULL));
        logged += 8;
    }
    view.store.epoch_starts = (struct buffer){.data = log, .size = logged};
    status result = record_encode(&view, plain, error);
    sodium_memzero(&view, sizeof view);
    return result;
}

status escrow_seal(const struct record *record, const struct snapshot *snapshot, struct buffer *out,
                   struct error *error)
{
    if (!record->recovery.set)
        return OK;
    SCOPED(buffer_free) struct buffer plain = {0};
    TRY(encode(record, snapshot, &plain, error));
    size_t size = plain.size + OVERHEAD;
    TRY(buffer_reserve(out, size, error));

    uint8_t *escrow = out->data + out->size;
    escrow[0] = FORMAT;
    if (crypto_box_seal(escrow + 1, plain.data, plain.size, record->recovery.box_key) != 0)
        return FAIL(error, ERR_INVALID, "the recovery key of '%s' is not a valid key",
                    record->name);
    crypto_generichash(escrow + size - TAG_BYTES, TAG_BYTES, escrow, size - TAG_BYTES,
                       record->recovery.box_key, KEY_BYTES);
    out->size += size;
    return OK;
}

bool escrow_is_tagged(const uint8_t *escrow, size_t size, const uint8_t box_key[KEY_BYTES])
{
    uint8_t tag[TAG_BYTES];
    if (size <= OVERHEAD)
        return false;
    crypto_generichash(tag, TAG_BYTES, escrow, size - TAG_BYTES, box_key, KEY_BYTES);
    return sodium_memcmp(tag, escrow + size - TAG_BYTES, TAG_BYTES) == 0;
}

status escrow_open(struct record *record, const uint8_t *escrow, size_t size,
                   const uint8_t box_key[KEY_BYTES], const uint8_t box_secret[32],
                   struct error *error)
{
    if (size <= OVERHEAD)
        return FAIL(error, ERR_CORRUPT, "the sealed keys are missing");
    if (escrow[0] > FORMAT)
        return FAIL(error, ERR_INVALID,
                    "the sealed keys have format %u, from a newer ismr; upgrade", escrow[0]);

    SCOPED(buffer_free) struct buffer plain = {0};
    TRY(buffer_resize(&plain, size - OVERHEAD, error));
    if (!escrow_is_tagged(escrow, size, box_key) ||
        crypto_box_seal_open(plain.data, escrow + 1, size - 1 - TAG_BYTES, box_key, box_secret) !=
            0)
        return FAIL(error, ERR_CORRUPT, "the sealed keys failed authentication");
    return record_decode(record, plain.data, plain.size, error);
}
