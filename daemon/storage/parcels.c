/* The blobs that workers write: outlets on their side, and parcels on the daemon's. */
#include <sodium.h>

#include "daemon/storage/guard.h"
#include "daemon/storage/portions.h"

struct outlet {
    const struct blobs *blobs;
    struct blob *blob;
    char name[BLOB_NAME_BYTES];
};

status outlet_open(struct outlet **outlet, struct disk *disk, const Ismr__Portions *portions,
                   uint64_t number, struct error *error)
{
    struct outlet *opened = *outlet = calloc(1, sizeof *opened);
    if (!opened)
        return FAIL_MEMORY(error);
    opened->blobs = &disk->blobs;
    portions_name(opened->name, portions, number);
    return opened->blobs->create(opened->blobs, opened->name, &opened->blob, error);
}

status outlet_append(struct outlet *outlet, const uint8_t *data, size_t size, struct error *error)
{
    return outlet->blobs->append(outlet->blob, data, size, error);
}

status outlet_finish(struct outlet *outlet, struct error *error)
{
    return outlet->blobs->finish(outlet->blob, error);
}

void outlet_close(struct outlet **outlet)
{
    if (!*outlet)
        return;
    const struct blobs *blobs = (*outlet)->blobs;
    blobs->close((*outlet)->blob);
    blobs->forget(blobs, (*outlet)->name);
    free(*outlet);
    *outlet = NULL;
}

struct opening {
    struct blob_map map;
    const uint8_t *hash;
    status (*body)(void *context, const uint8_t *data);
    void *context;
};

static status check_and_read(void *context, struct error *error)
{
    const struct opening *opening = context;
    uint8_t hash[PARCEL_HASH_BYTES];
    crypto_generichash(hash, sizeof hash, opening->map.data, opening->map.size, NULL, 0);
    if (crypto_verify_32(hash, opening->hash) != 0)
        return FAIL(error, ERR_CORRUPT, "its result was altered in the bucket");
    return opening->body(opening->context, opening->map.data);
}

status parcel_read(struct disk *disk, const Ismr__Portions *portions, uint64_t number, size_t size,
                   const uint8_t hash[PARCEL_HASH_BYTES],
                   status (*body)(void *context, const uint8_t *data), void *context,
                   struct error *error)
{
    const struct blobs *blobs = &disk->blobs;
    struct opening opening = {.hash = hash, .body = body, .context = context};
    char name[BLOB_NAME_BYTES];
    struct blob *blob = NULL;
    portions_name(name, portions, number);
    status result = blobs->open(blobs, name, &blob, error);
    if (result == OK)
        result = blobs->map(blob, &opening.map, error);
    blobs->close(blob);
    if (result != OK)
        return error->status = ERR_CORRUPT;
    if (opening.map.size != size)
        result = FAIL(error, ERR_CORRUPT, "its result has the wrong size");
    else if (!guard_run(check_and_read, &opening, &result, error))
        result = FAIL(error, ERR_UNAVAILABLE, "the cached copy of a worker's result is unreadable");
    blobs->unmap(&opening.map);
    return result;
}

void parcel_remove(struct disk *disk, const Ismr__Portions *portions, uint64_t number)
{
    char name[BLOB_NAME_BYTES];
    struct error ignored;
    portions_name(name, portions, number);
    ignore(disk->blobs.remove(&disk->blobs, name, &ignored));
}
