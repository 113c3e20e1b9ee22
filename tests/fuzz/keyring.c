/* Records of keys, bare and in each of their wrappings. Checksums and tags are made good. */
#include <sodium.h>

#include "client/lib/home/container.h"
#include "client/lib/home/escrow.h"
#include "client/lib/table/publisher/settings.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

static uint8_t box_key[KEY_BYTES], box_secret[32];

/* What was accepted must be accepted again once saved, and be the same. */
static void check_record(const struct record *record)
{
    struct error error;
    SCOPED(buffer_free) struct buffer saved = {0};
    SCOPED(buffer_free) struct buffer again = {0};
    SCOPED(record_free) struct record loaded = {0};
    MUST(record_encode(record, &saved, &error));
    MUST(record_decode(&loaded, saved.data, saved.size, &error));
    MUST(record_encode(&loaded, &again, &error));
    REQUIRE(saved.size == again.size && memcmp(saved.data, again.data, saved.size) == 0);
    REQUIRE(!strchr(record->name, '/'));
    SCOPED(settings_free) struct settings settings = {0};
    if (record->now.settings.size > 0)
        ignore(settings_load(&settings, record, &error));
}

static void try_record(const uint8_t *data, size_t size)
{
    struct error error;
    SCOPED(record_free) struct record record = {0};
    if (record_decode(&record, data, size, &error) == OK)
        check_record(&record);
}

static void try_container(const struct piece *piece)
{
    struct error error;
    struct reader payload;
    SCOPED(buffer_free) struct buffer file = {0};
    MUST(buffer_append(&file, piece->data, piece->size, &error));
    ignore(container_unwrap(&payload, "fuzzfuzz", file.data, file.size, "it", &error));
    MUST(buffer_resize(&file, piece->size + 32, &error));
    crypto_generichash(file.data + piece->size, 32, file.data, piece->size, NULL, 0);
    if (container_unwrap(&payload, "fuzzfuzz", file.data, file.size, "it", &error) == OK)
        try_record(payload.data, payload.size);
}

/* The piece is tried as it is, and then as a format byte and the content to seal. */
static void try_escrow(const struct piece *piece)
{
    struct error error;
    SCOPED(record_free) struct record record = {0};
    REQUIRE(escrow_open(&record, piece->data, piece->size, box_key, box_secret, &error) != OK);
    if (piece->size == 0)
        return;
    SCOPED(buffer_free) struct buffer escrow = {0};
    size_t tagged = piece->size + crypto_box_SEALBYTES;
    MUST(buffer_resize(&escrow, tagged + 32, &error));
    escrow.data[0] = piece->data[0];
    REQUIRE(crypto_box_seal(escrow.data + 1, piece->data + 1, piece->size - 1, box_key) == 0);
    crypto_generichash(escrow.data + tagged, 32, escrow.data, tagged, box_key, KEY_BYTES);
    if (escrow_open(&record, escrow.data, escrow.size, box_key, box_secret, &error) != OK)
        return;
    check_record(&record);
    ignore(escrow_seal(&record, &record.now, &escrow, &error));
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    world_reset(0);
    return crypto_box_keypair(box_key, box_secret);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct piece piece;
    if (!piece_next(&(struct reader){data, size, false}, &piece))
        return 0;
    world_reset(1);
    switch (piece.control % KEYRING_PARSERS) {
    case AS_RECORD:
        try_record(piece.data, piece.size);
        break;
    case AS_CONTAINER:
        try_container(&piece);
        break;
    default:
        try_escrow(&piece);
    }
    return 0;
}
