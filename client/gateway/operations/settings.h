/* The operations that list buckets and ask about settings. A store has none that S3 knows, so each
 * answers as S3 does for a private bucket on which nothing was set. */
#pragma once

#include "client/gateway/operations/exchange.h"

operation_step list_buckets, head_bucket, create_bucket, delete_bucket;
operation_step get_location, get_versioning, get_acl, put_acl, get_object_tagging;
