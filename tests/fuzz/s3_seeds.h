/* Valid inputs for the targets of the S3 gateway, and for that of a daemon's bucket. */
#pragma once

void seed_s3(void);
