/* Numbers, times, ranges and lists of ETags, as HTTP and S3 write them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define TIME_TEXT_BYTES 40

/* Only digits, for a number below 2^63. */
bool number_parse(const char *text, uint64_t *number);
/* Takes HTTP's three forms, the first with any numeric zone too, and ISO 8601 in UTC with or
 * without separators and fractions. */
bool time_parse(const char *text, int64_t *seconds);
/* Both give the nearest time in the years 1 to 9999. */
void time_format_http(char text[TIME_TEXT_BYTES], int64_t seconds);
void time_format_iso(char text[TIME_TEXT_BYTES], int64_t seconds);

struct byte_range {
    uint64_t first, length;
};

enum range_kind {
    RANGE_IGNORED, /* it is malformed or has several ranges, and HTTP then asks for the whole */
    RANGE_UNSATISFIABLE,
    RANGE_SATISFIABLE,
};

/* Reads a Range header, and cuts the range to an object of `size` bytes. */
enum range_kind range_parse(const char *text, uint64_t size, struct byte_range *range);
/* Reads "bytes=FIRST-LAST" and no other form, as x-amz-copy-source-range has it. */
bool range_parse_exact(const char *text, struct byte_range *range);

/* Whether an If-Match or If-None-Match header names `etag`, which has its quotes, or is "*". The
 * header may leave quotes out. Its weak tags count only with `weak`. */
bool etag_is_listed(const char *header, const char *etag, bool weak);
