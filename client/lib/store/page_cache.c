#include "client/lib/store/page_cache.h"

#include <fcntl.h>

#include <sodium.h>

#include "client/lib/encryption/ue_client.h"
#include "client/lib/home/cache.h"
#include "common/base/scope.h"

#define KEY_DOMAIN "ismr cached page"

static bool find(const struct memory *memory, const struct extent *extent, bool make,
                 char path[PATH_MAX])
{
    struct error ignored;
    uint64_t slot = extent_first_slot(extent, slot_capacity(&memory->record));
    return cache_store_path(memory->home, memory->record.id, "page", slot, make, path, &ignored) ==
           OK;
}

/* The key depends on the content, so one nonce will do. */
static void apply_stream(const struct record *record, const struct extent *extent, uint8_t *to,
                         const uint8_t *from)
{
    static const uint8_t nonce[crypto_stream_chacha20_ietf_NONCEBYTES];
    uint8_t context[sizeof KEY_DOMAIN + 8 + SHA256_BYTES] = KEY_DOMAIN;
    uint8_t key[crypto_stream_chacha20_ietf_KEYBYTES];
    store64(context + sizeof KEY_DOMAIN, extent->stamp);
    memcpy(context + sizeof KEY_DOMAIN + 8, extent->hash, SHA256_BYTES);
    crypto_generichash(key, sizeof key, context, sizeof context, record->store.mac_key,
                       sizeof record->store.mac_key);
    crypto_stream_chacha20_ietf_xor(to, from, extent->length, nonce, key);
    sodium_memzero(key, sizeof key);
}

bool page_cache_read(const struct memory *memory, const struct extent *extent, uint8_t *data)
{
    char path[PATH_MAX];
    struct error ignored;
    size_t got;
    SCOPED(close_fd)
    int fd = find(memory, extent, false, path) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0 || fd_read(fd, data, extent->length, &got, path, &ignored) != OK ||
        got != extent->length)
        return false;
    uint8_t hash[SHA256_BYTES];
    apply_stream(&memory->record, extent, data, data);
    extent_hash(hash, data, got, slot_capacity(&memory->record));
    return crypto_verify_32(hash, extent->hash) == 0;
}

void page_cache_write(const struct memory *memory, const struct extent *extent, const uint8_t *data)
{
    char path[PATH_MAX];
    struct error ignored;
    SCOPED(free_pointer) uint8_t *sealed = scoped_calloc(1, extent->length);
    /* Truncating a file would make some file systems write it out at once. */
    SCOPED(close_fd)
    int fd = sealed && find(memory, extent, true, path)
                 ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600)
                 : -1;
    if (fd < 0)
        return;
    apply_stream(&memory->record, extent, sealed, data);
    ignore(fd_write(fd, sealed, extent->length, path, &ignored));
}

void page_cache_remove(const struct memory *memory, const struct extent *extent)
{
    char path[PATH_MAX];
    if (find(memory, extent, false, path))
        unlink(path);
}
