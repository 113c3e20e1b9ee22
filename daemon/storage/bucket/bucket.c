#include "daemon/storage/bucket/bucket.h"

#include "daemon/storage/bucket/waiting.h"

#define GRACE_MS 1000

struct libcurl libcurl;

static status load_libcurl(struct error *error)
{
    static bool loaded;
    if (loaded)
        return OK;
    TRY(LATE_LOAD(&libcurl, CURL_FUNCTIONS, "libcurl.so.4", "libcurl4", error));
    loaded = libcurl.curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
    return loaded ? OK : FAIL(error, ERR_UNAVAILABLE, "cannot start libcurl");
}

status bucket_open(struct bucket *bucket, const struct options *options, struct counters *counters,
                   struct error *error)
{
    *bucket = (struct bucket){.counters = counters,
                              .deadline_ms = UINT64_MAX,
                              .lock = PTHREAD_MUTEX_INITIALIZER,
                              .freed = PTHREAD_COND_INITIALIZER,
                              .unmade = open_files_transfers(options)};
    TRY(address_parse(&bucket->address, options->storage, error));
    TRY(address_read_environment(&bucket->address, error));
    return load_libcurl(error);
}

void bucket_close(struct bucket *bucket)
{
    while (bucket->idle > 0)
        libcurl.curl_easy_cleanup(bucket->handles[--bucket->idle]);
}

void bucket_interrupt(struct bucket *bucket)
{
    atomic_compare_exchange_strong(&bucket->deadline_ms, &(uint64_t){UINT64_MAX},
                                   clock_ms() + GRACE_MS);
}

bool bucket_borrow(struct bucket *bucket, CURL **handle)
{
    pthread_mutex_lock(&bucket->lock);
    if (bucket->idle + bucket->unmade == 0)
        wait_briefly(&bucket->freed, &bucket->lock);
    bool has_any = bucket->idle + bucket->unmade > 0;
    if (bucket->idle > 0)
        *handle = bucket->handles[--bucket->idle];
    else if (has_any && (*handle = libcurl.curl_easy_init()))
        bucket->unmade--;
    pthread_mutex_unlock(&bucket->lock);
    return has_any;
}

void bucket_return(struct bucket *bucket, CURL *handle, bool keep)
{
    (keep ? libcurl.curl_easy_reset : libcurl.curl_easy_cleanup)(handle);
    pthread_mutex_lock(&bucket->lock);
    if (keep)
        bucket->handles[bucket->idle++] = handle;
    else
        bucket->unmade++;
    pthread_cond_signal(&bucket->freed);
    pthread_mutex_unlock(&bucket->lock);
}
