/* The files of a home, exports, recovery keys and passphrases, through the calls that open them.
 * Each piece is a file, and its control byte says which and how to wrap it. */
#include <sodium.h>

#include "client/lib/drill/journal.h"
#include "client/lib/handle.h"
#include "client/lib/home/container.h"
#include "client/lib/home/credentials.h"
#include "client/lib/home/recovery_key.h"
#include "common/net/message.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

static const struct {
    const char *area, *name;
    char magic[9];
} files[KEY_FILES] = {
    [AS_IDENTITY] = {"", "identity", "ismr.ide"}, [AS_PUBLIC_HALF] = {"", "recovery", "ismr.pub"},
    [AS_KEY] = {"keyring", "s.key", "ismr.key"},  [AS_VAULT] = {"", "vault", "ismr.vlt"},
    [AS_EXPORT] = {"", "export", "ismr.exp"},     [AS_JOURNAL] = {"drills", NULL, "ismr.dri"},
};
static const uint8_t zeros[32];
static struct error error;

/* Every passphrase gives a key of zeros, at once. */
WRAP(int, crypto_pwhash,
     (uint8_t * key, unsigned long long size, const char *text, unsigned long long text_size,
      const uint8_t *salt, unsigned long long passes, size_t memory, int algorithm))
{
    (void)text, (void)text_size, (void)salt, (void)algorithm;
    REQUIRE(passes >= 1 && passes <= 16 && memory <= 1024 * MIB);
    memset(key, 0, size);
    return 0;
}

static ismr_result give_passphrase(void *context, ismr_passphrase_use use, char *text, size_t *size)
{
    (void)context, (void)use;
    text[0] = 'x';
    *size = 1;
    return ISMR_OK;
}

/* Encrypts all of `content` but its first `clear` bytes, and puts that in a container. */
static void wrap(struct buffer *content, const char *magic, size_t clear)
{
    SCOPED(buffer_free) struct buffer payload = {0};
    MUST(buffer_append(&payload, content->data, min64(clear, content->size), &error));
    if (clear < content->size)
        MUST(cipher_seal(&payload, zeros, magic, content->data + clear, content->size - clear,
                         &error));
    content->size = 0;
    MUST(container_wrap(content, magic, payload.data, payload.size, &error));
}

static void place(struct home *home, const struct piece *piece)
{
    unsigned kind = piece->control % IN_CONTAINER % KEY_FILES;
    char path[PATH_MAX];
    SCOPED(buffer_free) struct buffer content = {0};
    MUST(buffer_append(&content, piece->data, piece->size, &error));
    if (piece->control & IN_CONTAINER)
        wrap(&content, files[kind].magic, piece->control & UNDER_RECIPE ? RECIPE_BYTES : SIZE_MAX);
    if (piece->control & UNDER_VAULT)
        wrap(&content, "ismr.enc", 0);
    if (kind == AS_JOURNAL)
        MUST(home_memory_path(home, "drills", zeros, "journal", true, path, &error));
    else
        MUST(home_path(home, files[kind].area, files[kind].name, "", true, path, &error));
    MUST(file_write(path, content.data, content.size, 0, &error));
}

static void try_recovery_key(const struct piece *piece)
{
    struct recovery_key first, second;
    SCOPED(buffer_free) struct buffer text = {0};
    SCOPED(record_free) struct record named = {0};
    if (recovery_key_servers(&named, piece->data, piece->size, &error) == OK)
        REQUIRE(named.server_count > 0 && named.server_count <= MAX_SERVERS);
    if (recovery_key_decode(&first, piece->data, piece->size, &error) != OK)
        return;
    MUST(recovery_key_encode(&first, &text, &error));
    MUST(recovery_key_decode(&second, text.data, text.size, &error));
    REQUIRE(recovery_equal(&first.public_half, &second.public_half));
}

/* A file that sets a passphrase must give the same one when it is asked for. */
static void try_passphrase(ismr *client, const struct piece *piece)
{
    char set[ISMR_MAX_PASSPHRASE], given[ISMR_MAX_PASSPHRASE];
    size_t set_size, given_size;
    SCOPED(close_fd) int fd = memory_file(piece->data, piece->size);
    if (ismr_read_passphrase(client, fd, ISMR_PASSPHRASE_EXPORT, set, &set_size) != ISMR_OK)
        return;
    REQUIRE(lseek(fd, 0, SEEK_SET) == 0);
    MUST(ismr_read_passphrase(client, fd, ISMR_PASSPHRASE_IMPORT, given, &given_size));
    REQUIRE(set_size == given_size && memcmp(set, given, set_size) == 0);
}

static void open_all(ismr *client, const char *home)
{
    char export[PATH_MAX];
    struct identities before, after;
    struct recovery recovery;
    SCOPED(record_free) struct record record = {0};
    SCOPED(message_release) Ismr__DrillJournal *journal = NULL;
    ignore(journal_load(&journal, &client->home, &record, &error));
    ignore(credentials_recovery(&client->home, &recovery, &error));
    ignore(keyring_load(&client->home, "s", &record, &error));
    MUST(path_format(export, &error, "%s/export", home));
    ismr_key_import(client, export, NULL, NULL);

    /* An identity that opens must outlast a change of passphrase. */
    if (credentials_identities(&client->home, &before, &error) != OK)
        return;
    ismr_key_passphrase(client, before.current.key[0] % 2);
    MUST(credentials_identities(&client->home, &after, &error));
    REQUIRE(memcmp(before.current.key, after.current.key, KEY_BYTES) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    world_reset(0);
    const char *home = scratch_reset();
    ismr *client = ismr_open(home);
    REQUIRE(client);
    ismr_on_passphrase(client, give_passphrase, NULL);
    struct piece piece;
    unsigned placed = 0;
    for (struct reader input = {data, size, false}; placed < 8 && piece_next(&input, &piece);) {
        if (piece.control & AS_RECOVERY_KEY) {
            try_recovery_key(&piece);
        } else if (piece.control & AS_PASSPHRASE) {
            try_passphrase(client, &piece);
        } else {
            place(&client->home, &piece);
            placed++;
        }
    }
    if (placed > 0)
        open_all(client, home);
    ismr_close(client);
    return 0;
}
