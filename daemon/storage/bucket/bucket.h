/* A prefix in an S3 bucket, and the connections to its server. Any thread may use it.
 *
 * libcurl brings some thirty libraries with it, so it is loaded only when a bucket is opened. */
#pragma once

#include <curl/curl.h>
#include <pthread.h>

#include "common/base/late_library.h"
#include "daemon/base/counters.h"
#include "daemon/base/open_files.h"
#include "daemon/storage/bucket/address.h"

#define CURL_FUNCTIONS(X)                                                                          \
    X(curl_global_init)                                                                            \
    X(curl_easy_init)                                                                              \
    X(curl_easy_setopt)                                                                            \
    X(curl_easy_perform)                                                                           \
    X(curl_easy_reset)                                                                             \
    X(curl_easy_cleanup)                                                                           \
    X(curl_easy_strerror)                                                                          \
    X(curl_slist_append)                                                                           \
    X(curl_slist_free_all)

extern struct libcurl {
    CURL_FUNCTIONS(LATE_MEMBER)
} libcurl;

/* What protects an upload on its way. Every server checks an MD5, which takes over a second
 * for each GB. A CRC32C costs next to nothing, but some servers ignore it. */
enum upload_check {
    CHECK_BOTH, /* until a reply shows which the server knows */
    CHECK_CRC,
    CHECK_MD5
};

struct bucket {
    struct address address;
    struct counters *counters;
    _Atomic enum upload_check upload_check;
    _Atomic uint64_t down_until_ms; /* a request has lately failed all its tries */
    _Atomic uint64_t deadline_ms;   /* every request fails from then on */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t freed;
    unsigned unmade, idle; /* handles that may yet be made, and those in `handles` */
    CURL *handles[MAX_TRANSFERS];
};

/* Makes no request. It is for one thread at a time, and borrows `counters`. `bucket` starts as
 * zeros, and is closed even after a failure. */
MUST_USE status bucket_open(struct bucket *bucket, const struct options *options,
                            struct counters *counters, struct error *error);
void bucket_close(struct bucket *bucket);
/* Gives all requests, present and future, one more second. */
void bucket_interrupt(struct bucket *bucket);

/* Lends a handle, which keeps its connection between requests. `*handle` is NULL if memory ran out.
 * If all are in use, it waits for a moment and then gives false. */
bool bucket_borrow(struct bucket *bucket, CURL **handle);
/* A handle that libcurl has failed with is not kept: one that ran out of memory may stay broken. */
void bucket_return(struct bucket *bucket, CURL *handle, bool keep);
