#include "client/gateway/protocol/values.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "common/base/bytes.h"

#define FIRST_TIME INT64_C(-62135596800) /* the start of the year 1 */
#define LAST_TIME INT64_C(253402300799)  /* the end of 9999 */

/* strftime and strptime would take these from the locale. */
static const char *const days[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                   "Thursday", "Friday", "Saturday"};
static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

/* Each take function moves `*text` past what it has recognised. */
static bool take(const char **text, const char *word)
{
    size_t length = strlen(word);
    if (strncasecmp(*text, word, length) != 0)
        return false;
    *text += length;
    return true;
}

static bool is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

/* A number too large to hold becomes UINT64_MAX. */
static bool take_number(const char **text, uint64_t *number)
{
    const char *start = *text;
    for (*number = 0; is_digit(**text); ++*text)
        *number = *number >= UINT64_MAX / 10 ? UINT64_MAX : *number * 10 + (uint64_t)(**text - '0');
    return *text != start;
}

bool number_parse(const char *text, uint64_t *number)
{
    return take_number(&text, number) && !*text && *number <= INT64_MAX;
}

static bool take_digits(const char **text, int least, int most, int *number)
{
    int count = 0;
    for (*number = 0; count < most && is_digit(**text); count++, ++*text)
        *number = *number * 10 + (**text - '0');
    return count >= least;
}

/* A time as it is written. January is 1, and the zone is in seconds east of Greenwich. */
struct written_time {
    int year, month, day, hour, minute, second, zone;
};

static bool take_weekday(const char **text)
{
    for (size_t i = 0; i < COUNT_OF(days); i++)
        if (take(text, days[i]) || take(text, (char[]){days[i][0], days[i][1], days[i][2], 0}))
            return true;
    return false;
}

static bool take_month(const char **text, struct written_time *time)
{
    for (time->month = 1; time->month <= 12; time->month++)
        if (take(text, months[time->month - 1]))
            return true;
    return false;
}

static bool take_clock(const char **text, const char *separator, struct written_time *time)
{
    return take_digits(text, 2, 2, &time->hour) && take(text, separator) &&
           take_digits(text, 2, 2, &time->minute) && take(text, separator) &&
           take_digits(text, 2, 2, &time->second);
}

static bool take_zone(const char **text, struct written_time *time)
{
    if (take(text, "GMT") || take(text, "UTC"))
        return true;
    int sign = take(text, "+") ? 1 : take(text, "-") ? -1 : 0, zone;
    if (sign == 0 || !take_digits(text, 4, 4, &zone) || zone / 100 > 23 || zone % 100 > 59)
        return false;
    time->zone = sign * (zone / 100 * 3600 + zone % 100 * 60);
    return true;
}

/* "Sun, 06 Nov 1994 08:49:37 GMT" */
static bool is_http_time(const char *text, struct written_time *time)
{
    return take_weekday(&text) && take(&text, ", ") && take_digits(&text, 1, 2, &time->day) &&
           take(&text, " ") && take_month(&text, time) && take(&text, " ") &&
           take_digits(&text, 4, 4, &time->year) && take(&text, " ") &&
           take_clock(&text, ":", time) && take(&text, " ") && take_zone(&text, time) && !*text;
}

/* "Sunday, 06-Nov-94 08:49:37 GMT" */
static bool is_rfc850_time(const char *text, struct written_time *time)
{
    if (!(take_weekday(&text) && take(&text, ", ") && take_digits(&text, 2, 2, &time->day) &&
          take(&text, "-") && take_month(&text, time) && take(&text, "-") &&
          take_digits(&text, 2, 2, &time->year)))
        return false;
    time->year += time->year < 70 ? 2000 : 1900;
    return take(&text, " ") && take_clock(&text, ":", time) && take(&text, " GMT") && !*text;
}

/* "Sun Nov  6 08:49:37 1994" */
static bool is_asctime(const char *text, struct written_time *time)
{
    return take_weekday(&text) && take(&text, " ") && take_month(&text, time) &&
           (take(&text, "  ") || take(&text, " ")) && take_digits(&text, 1, 2, &time->day) &&
           take(&text, " ") && take_clock(&text, ":", time) && take(&text, " ") &&
           take_digits(&text, 4, 4, &time->year) && !*text;
}

/* "1994-11-06T08:49:37.000Z" or "19941106T084937Z" */
static bool is_iso_time(const char *text, struct written_time *time)
{
    uint64_t fraction;
    if (!take_digits(&text, 4, 4, &time->year))
        return false;
    bool separated = take(&text, "-");
    return take_digits(&text, 2, 2, &time->month) && take(&text, separated ? "-" : "") &&
           take_digits(&text, 2, 2, &time->day) && take(&text, "T") &&
           take_clock(&text, separated ? ":" : "", time) &&
           (!take(&text, ".") || take_number(&text, &fraction)) &&
           (take(&text, "Z") || take(&text, "+00:00")) && !*text;
}

bool time_parse(const char *text, int64_t *seconds)
{
    struct written_time time = {0};
    if (!is_iso_time(text, &time) && !is_http_time(text, &time) && !is_rfc850_time(text, &time) &&
        !is_asctime(text, &time))
        return false;
    /* timegm moves a day that does not exist into another month, which gives it away. */
    struct tm date = {.tm_year = time.year - 1900, .tm_mon = time.month - 1, .tm_mday = time.day};
    int64_t midnight = timegm(&date);
    if (time.year == 0 || date.tm_mon != time.month - 1 || time.hour > 23 || time.minute > 59 ||
        time.second > 60)
        return false;
    *seconds = midnight + time.hour * 3600 + time.minute * 60 + time.second - time.zone;
    return true;
}

static struct tm nearest_date(int64_t seconds)
{
    time_t time = seconds < FIRST_TIME ? FIRST_TIME : seconds > LAST_TIME ? LAST_TIME : seconds;
    struct tm date = {0};
    gmtime_r(&time, &date);
    return date;
}

/* The casts here and below show the compiler that the text fits. */
void time_format_http(char text[TIME_TEXT_BYTES], int64_t seconds)
{
    struct tm date = nearest_date(seconds);
    snprintf(text, TIME_TEXT_BYTES, "%.3s, %02d %.3s %04d %02d:%02d:%02d GMT", days[date.tm_wday],
             (uint8_t)date.tm_mday, months[date.tm_mon], (uint16_t)(date.tm_year + 1900),
             (uint8_t)date.tm_hour, (uint8_t)date.tm_min, (uint8_t)date.tm_sec);
}

void time_format_iso(char text[TIME_TEXT_BYTES], int64_t seconds)
{
    struct tm date = nearest_date(seconds);
    snprintf(text, TIME_TEXT_BYTES, "%04d-%02d-%02dT%02d:%02d:%02d.000Z",
             (uint16_t)(date.tm_year + 1900), (uint8_t)(date.tm_mon + 1), (uint8_t)date.tm_mday,
             (uint8_t)date.tm_hour, (uint8_t)date.tm_min, (uint8_t)date.tm_sec);
}

enum range_kind range_parse(const char *text, uint64_t size, struct byte_range *range)
{
    uint64_t first, last;
    if (!take(&text, "bytes="))
        return RANGE_IGNORED;
    bool has_first = take_number(&text, &first);
    if (!take(&text, "-"))
        return RANGE_IGNORED;
    bool has_last = take_number(&text, &last);
    if (*text || (has_last ? last < first : !has_first))
        return RANGE_IGNORED;
    if (!has_first)
        first = size - min64(last, size);
    if (first >= size)
        return RANGE_UNSATISFIABLE;
    last = has_first && has_last ? min64(last, size - 1) : size - 1;
    *range = (struct byte_range){first, last - first + 1};
    return RANGE_SATISFIABLE;
}

bool range_parse_exact(const char *text, struct byte_range *range)
{
    uint64_t first, last;
    if (!take(&text, "bytes=") || !take_number(&text, &first) || !take(&text, "-") ||
        !number_parse(text, &last) || last < first)
        return false;
    *range = (struct byte_range){first, last - first + 1};
    return true;
}

bool etag_is_listed(const char *header, const char *etag, bool weak)
{
    size_t etag_length = strlen(etag);
    while (*(header += strspn(header, ", \t"))) {
        bool is_weak = take(&header, "W/"), quoted = *header == '"';
        /* A comma within quotes belongs to the tag. */
        const char *close = quoted ? strchr(header + 1, '"') : NULL;
        size_t length = close ? (size_t)(close - header) + 1 : strcspn(header, ", \t");
        if (length == 1 && *header == '*' && !is_weak)
            return true;
        if ((weak || !is_weak) && length + (quoted ? 0 : 2) == etag_length &&
            memcmp(header, etag + !quoted, length) == 0)
            return true;
        header += length;
    }
    return false;
}
