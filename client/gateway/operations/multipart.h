/* The operations of multipart uploads. */
#pragma once

#include "client/gateway/operations/exchange.h"

operation_step create_upload, expect_part, upload_part, copy_part, complete_upload, abort_upload;
operation_step list_parts, list_uploads;
