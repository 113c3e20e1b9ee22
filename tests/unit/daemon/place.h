/* Where a test of storage keeps its segments: on the disk or, if $ISMR_TEST_STORAGE is set, under
 * that s3://BUCKET/PREFIX. tests/system/test_bucket_contract.py sets it and the AWS_ variables. */
#pragma once

#include <stdio.h>

#include "daemon/storage/disk.h"
#include "tests/unit/unit.h"

static inline bool tests_use_bucket(void)
{
    return getenv("ISMR_TEST_STORAGE");
}

/* Gives the options a new directory and, with a bucket, a new prefix. */
static inline void choose_place(struct options *options)
{
    static char directory[PATH_MAX], url[PATH_MAX];
    snprintf(directory, sizeof directory, "%s", test_directory());
    options->data = directory;
    options->max_files = 1024;
    if (!tests_use_bucket())
        return;
    snprintf(url, sizeof url, "%s%s", getenv("ISMR_TEST_STORAGE"), strrchr(directory, '/'));
    options->storage = url;
}
