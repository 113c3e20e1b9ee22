/* Valid inputs for the targets of the S3 gateway. */
#pragma once

void seed_s3(void);
