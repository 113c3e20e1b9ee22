#include "daemon/storage/bucket/remote.h"

#include "daemon/base/log.h"

status remote_open(struct remote **remote, const struct options *options, struct counters *counters,
                   struct error *error)
{
    if (!(*remote = calloc(1, sizeof **remote)))
        return FAIL_MEMORY(error);
    (*remote)->segment_bytes = options->segment_bytes;
    return bucket_open(&(*remote)->bucket, options, counters, error);
}

status remote_start(struct remote *remote, const struct options *options, struct error *error)
{
    TRY(cache_open(&remote->cache, options->data, options->cache_bytes, remote->bucket.counters,
                   error));
    fetcher_open(&remote->fetcher, &remote->bucket, &remote->cache);
    return OK;
}

status remote_claim(struct remote *remote, const char *directory, struct reserve *reserve,
                    const uint8_t key[KEY_BYTES], bool has_data, struct error *error)
{
    struct bucket *bucket = &remote->bucket;
    TRY(claim_open(&remote->claim, bucket, directory, reserve, key, has_data, error));
    TRY(remover_open(&remote->remover, &remote->claim, &remote->cache, error));
    remote->has_claim = true;
    bucket->counters->bucket_versioned = objects_are_versioned(bucket);
    if (bucket->counters->bucket_versioned)
        log_line(
            "warning: the bucket %s keeps versions, so removed data and the ciphertexts of old "
            "keys stay in it; turn versioning off, or have old versions expire",
            bucket->address.bucket);
    return OK;
}

void remote_close(struct remote *remote)
{
    if (!remote)
        return;
    bucket_interrupt(&remote->bucket);
    fetcher_close(&remote->fetcher);
    remover_close(&remote->remover);
    cache_close(&remote->cache);
    bucket_close(&remote->bucket);
    free(remote);
}
