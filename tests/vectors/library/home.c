#include "tests/vectors/library/home.h"

#include "client/lib/drill/journal.h"
#include "client/lib/home/cache.h"
#include "client/lib/home/container.h"
#include "client/lib/home/credentials.h"
#include "client/lib/home/escrow.h"
#include "client/lib/home/keyring.h"
#include "client/lib/home/recovery_key.h"
#include "client/lib/home/vault.h"
#include "client/lib/table/reader/seen.h"
#include "common/base/scope.h"
#include "common/net/message.h"
#include "proto/keyring.pb-c.h"

static struct home *open_home(void)
{
    /* Without this variable the library would turn to the user's own home. */
    const char *path = getenv("ISMR_HOME");
    insist(path && path[0], "ISMR_HOME");
    struct home *home = room(sizeof *home);
    home_init(home, path, room(sizeof(struct observer)));
    return home;
}

static status container(const json_t *in, json_t *out, struct error *error)
{
    const char *magic = get_text(in, "magic");
    struct buffer file = get_bytes(in, "file");
    struct reader payload;
    SCOPED(buffer_free) struct buffer again = {0};
    insist(strlen(magic) == 8, "magic");
    TRY(container_unwrap(&payload, magic, file.data, file.size, "the file", error));
    TRY(container_wrap(&again, magic, payload.data, payload.size, error));
    insist(same_content(&again, &file), "the payload, wrapped again");
    put_bytes(out, "payload", payload.data, payload.size);
    return OK;
}

static status identity(const json_t *in, json_t *out, struct error *error)
{
    (void)in;
    struct identities identities;
    TRY(credentials_identities(open_home(), &identities, error));
    put_bytes(out, "key", identities.current.key, KEY_BYTES);
    if (identities.replacing)
        put_bytes(out, "former_key", identities.former.key, KEY_BYTES);
    return OK;
}

/* Gives the record as the library would save it, so that both of its directions are checked. */
static status put_record(json_t *out, const struct record *record, struct error *error)
{
    SCOPED(buffer_free) struct buffer packed = {0};
    SCOPED(message_release) Ismr__Record *message = NULL;
    TRY(record_encode(record, &packed, error));
    TRY(message_unpack(&ismr__record__descriptor, packed.data, packed.size, &message, error));
    put(out, "record", message_value(&message->base));
    return OK;
}

static status record(const json_t *in, json_t *out, struct error *error)
{
    SCOPED(record_free) struct record loaded = {0};
    TRY(keyring_load(open_home(), get_text(in, "name"), &loaded, error));
    return put_record(out, &loaded, error);
}

static ismr_result type_passphrase(void *typed, ismr_passphrase_use use, char *text, size_t *size)
{
    (void)use;
    *size = strnlen(typed, ISMR_MAX_PASSPHRASE);
    memcpy(text, typed, *size);
    return ISMR_OK;
}

static status vault(const json_t *in, json_t *out, struct error *error)
{
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer content = {0};
    struct home *home = open_home();
    home->ask = type_passphrase;
    home->ask_context = (void *)get_text(in, "passphrase");
    TRY(path_format(path, error, "%s/%s", home->path, get_text(in, "path")));
    TRY(vault_read(home, path, MAX_CONTAINER_BYTES, &content, error));
    put_bytes(out, "passphrase_key", home->stretched.key, sizeof home->stretched.key);
    put_bytes(out, "content", content.data, content.size);
    return OK;
}

static status recovery_key(const json_t *in, json_t *out, struct error *error)
{
    const char *text = get_text(in, "text");
    struct recovery_key key;
    TRY(recovery_key_decode(&key, (const uint8_t *)text, strlen(text), error));
    put_bytes(out, "seed", key.seed, sizeof key.seed);
    put_bytes(out, "box_secret", key.box_secret, sizeof key.box_secret);
    put_bytes(out, "access_key", key.public_half.access_key, KEY_BYTES);
    put_bytes(out, "box_key", key.public_half.box_key, KEY_BYTES);
    return credentials_save_recovery(open_home(), &key.public_half, error);
}

static status escrow(const json_t *in, json_t *out, struct error *error)
{
    struct buffer sealed = get_bytes(in, "escrow");
    SCOPED(record_free) struct record opened = {0};
    TRY(escrow_open(&opened, sealed.data, sealed.size, get_exactly(in, "box_key", KEY_BYTES),
                    get_exactly(in, "box_secret", 32), error));
    return put_record(out, &opened, error);
}

static status seen(const json_t *in, json_t *out, struct error *error)
{
    struct descriptor *table = room(sizeof *table);
    uint64_t version = get_number(in, "version");
    memcpy(table->id, get_exactly(in, "id", ID_BYTES), ID_BYTES);
    memcpy(table->signing_key, get_exactly(in, "signing_key", KEY_BYTES), KEY_BYTES);
    TRY(seen_exchange(open_home(), table, &version, error));
    put_number(out, "newest", version);
    return OK;
}

static status laggards(const json_t *in, json_t *out, struct error *error)
{
    (void)out, (void)error;
    cache_note_laggards(open_home(), get_exactly(in, "id", ID_BYTES));
    return OK;
}

static status drill_journal(const json_t *in, json_t *out, struct error *error)
{
    struct record store = {0};
    SCOPED(message_release) Ismr__DrillJournal *journal = NULL;
    memcpy(store.id, get_exactly(in, "id", ID_BYTES), ID_BYTES);
    TRY(journal_load(&journal, open_home(), &store, error));
    put(out, "journal", message_value(&journal->base));
    return OK;
}

const struct section home_sections[] = {
    {"container", container},
    {"identity", identity},
    {"record", record},
    {"vault", vault},
    {"recovery_key", recovery_key},
    {"escrow", escrow},
    {"seen", seen},
    {"laggards", laggards},
    {"drill_journal", drill_journal},
    {0},
};
