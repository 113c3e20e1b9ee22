#include "client/lib/store/fingerprints.h"

#include <sodium.h>

#include "client/lib/home/cache.h"
#include "common/base/scope.h"

#define KEY_DOMAIN "ismr fingerprints"
#define FILE_KIND "files"
#define PRINT_BYTES crypto_shorthash_siphashx24_BYTES
/* File times come from a clock that moves in steps. An edit in the same step as the last would not
 * show, so a file that had changed that shortly before it was read gets no fingerprint. */
#define CLOCK_STEP_NS 20000000
#define COARSE_CLOCK_STEP_NS 2020000000 /* where a file system keeps only seconds */

_Static_assert(sizeof((struct fingerprints){0}.key) == crypto_shorthash_siphashx24_KEYBYTES, "");

static void derive(struct fingerprints *prints, const struct memory *memory, const char *name)
{
    uint8_t hash[PRINT_BYTES];
    *prints = (struct fingerprints){.memory = memory};
    crypto_generichash(prints->key, sizeof prints->key, (const uint8_t *)KEY_DOMAIN,
                       sizeof KEY_DOMAIN, memory->record.store.mac_key,
                       sizeof memory->record.store.mac_key);
    crypto_shorthash_siphashx24(hash, (const uint8_t *)name, strlen(name), prints->key);
    prints->number = load64(hash);
}

static bool find_file(const struct fingerprints *prints, bool make, char path[PATH_MAX])
{
    struct error ignored;
    return cache_store_path(prints->memory->home, prints->memory->record.id, FILE_KIND,
                            prints->number, make, path, &ignored) == OK;
}

void fingerprints_open(struct fingerprints *prints, const struct store *store, const char *name)
{
    char path[PATH_MAX];
    struct error ignored;
    derive(prints, store->memory, name);
    prints->empty_stamp = store->directory.empty_stamp;
    if (!find_file(prints, false, path) ||
        file_read(path, SIZE_MAX / 8, &prints->known, &ignored) != OK)
        prints->known.size = 0;
}

void fingerprints_close(struct fingerprints *prints)
{
    buffer_free(&prints->known);
    buffer_free(&prints->found);
    buffer_free(&prints->scratch);
    sodium_memzero(prints, sizeof *prints);
}

/* The name and the runs count too, since renaming a directory, here or in the store, alters no
 * time of the files in it. */
static status compute(struct fingerprints *prints, const struct entry *local,
                      const struct listing *listing, const struct entry *stored,
                      uint8_t print[PRINT_BYTES], struct error *error)
{
    struct buffer *text = &prints->scratch;
    uint64_t numbers[] = {local->inode.device,
                          local->inode.number,
                          (uint64_t)local->inode.changed_seconds,
                          (uint64_t)local->inode.changed_nanoseconds,
                          (uint64_t)local->seconds,
                          local->nanoseconds,
                          local->size,
                          stored->stamp,
                          prints->empty_stamp};
    text->size = 0;
    TRY(buffer_append(text, numbers, sizeof numbers, error));
    TRY(buffer_append(text, stored->name, strlen(stored->name) + 1, error));
    TRY(buffer_append(text, entry_runs(listing, stored), stored->run_count * sizeof(struct run),
                      error));
    crypto_shorthash_siphashx24(print, text->data, text->size, prints->key);
    return OK;
}

static int by_bytes(const void *a, const void *b)
{
    return memcmp(a, b, PRINT_BYTES);
}

status fingerprints_match(struct fingerprints *prints, const struct entry *local,
                          const struct listing *listing, const struct entry *stored, bool *match,
                          struct error *error)
{
    uint8_t print[PRINT_BYTES];
    size_t count = prints->known.size / PRINT_BYTES;
    TRY(compute(prints, local, listing, stored, print, error));
    *match = count > 0 && bsearch(print, prints->known.data, count, PRINT_BYTES, by_bytes);
    return *match ? buffer_append(&prints->found, print, sizeof print, error) : OK;
}

status fingerprints_add(struct fingerprints *prints, const struct listing *listing,
                        const struct entry *entry, struct timespec read_at, struct error *error)
{
    const struct inode *inode = &entry->inode;
    if (inode->changed_seconds > read_at.tv_sec)
        return OK;
    if (inode->changed_seconds > read_at.tv_sec - 4) {
        int64_t age = (read_at.tv_sec - inode->changed_seconds) * 1000000000 + read_at.tv_nsec -
                      inode->changed_nanoseconds;
        if (age < (inode->changed_nanoseconds == 0 ? COARSE_CLOCK_STEP_NS : CLOCK_STEP_NS))
            return OK;
    }
    uint8_t print[PRINT_BYTES];
    TRY(compute(prints, entry, listing, entry, print, error));
    prints->grown = true;
    return buffer_append(&prints->found, print, sizeof print, error);
}

void fingerprints_save(struct fingerprints *prints)
{
    char path[PATH_MAX];
    struct error ignored;
    if (!prints->grown || !find_file(prints, true, path))
        return;
    qsort(prints->found.data, prints->found.size / PRINT_BYTES, PRINT_BYTES, by_bytes);
    ignore(file_write(path, prints->found.data, prints->found.size, FILE_CACHE, &ignored));
}

void fingerprints_forget(const struct memory *memory, const char *name)
{
    char path[PATH_MAX];
    SCOPED(fingerprints_close) struct fingerprints prints;
    derive(&prints, memory, name);
    if (find_file(&prints, false, path))
        unlink(path);
}
