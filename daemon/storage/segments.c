#include "daemon/storage/segments.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MAX_DIGITS 18

struct segment *segment_hold(struct segment *segment)
{
    segment->references++;
    return segment;
}

void segment_drop(struct segment *segment)
{
    if (!segment || --segment->references > 0)
        return;
    if (segment->map.data)
        segment->disk->blobs.unmap(&segment->map);
    free(segment);
}

void segment_add_bytes(struct segment *segment, uint64_t bytes)
{
    segment->bytes += bytes;
    segment->disk->reserve.stored += bytes;
}

void segment_name(char name[BLOB_NAME_BYTES], const struct folder *folder, uint64_t volume,
                  uint64_t segment)
{
    snprintf(name, BLOB_NAME_BYTES, "%s/%" PRIu64 "-%" PRIu64, folder->name, volume, segment);
}

uint64_t take_number(const char **text)
{
    size_t digits = strspn(*text, "0123456789");
    if (digits == 0 || digits > MAX_DIGITS || **text == '0')
        return 0;
    uint64_t number = strtoull(*text, NULL, 10);
    *text += digits;
    return number;
}

bool segment_parse(const char *word, uint64_t *volume, uint64_t *segment)
{
    return (*volume = take_number(&word)) > 0 && *word++ == '-' &&
           (*segment = take_number(&word)) > 0 && !*word;
}

status segments_append(struct segments *segments, struct segment *segment, struct error *error)
{
    TRY(buffer_append(&segments->items, &segment, sizeof(struct segment *), error));
    segment_hold(segment);
    return OK;
}

void segments_free(struct segments *segments)
{
    FOR_SEGMENTS(segment, segments)
    segment_drop(segment);
    buffer_free(&segments->items);
}

/* How many segments have a lower number. */
static size_t position_of(const struct segments *segments, uint64_t number)
{
    size_t low = 0, high = segments_size(segments);
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (segments_data(segments)[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct segment *segments_find(const struct segments *segments, uint64_t number)
{
    size_t at = position_of(segments, number);
    return at < segments_size(segments) && segments_data(segments)[at]->number == number
               ? segments_data(segments)[at]
               : NULL;
}

status segments_make(struct segments *segments, struct disk *disk, uint64_t number,
                     struct segment **segment, struct error *error)
{
    if ((*segment = segments_find(segments, number)))
        return OK;
    TRY(buffer_reserve(&segments->items, sizeof(struct segment *), error));
    if (!(*segment = malloc(sizeof **segment)))
        return FAIL_MEMORY(error);
    **segment = (struct segment){.number = number, .references = 1, .disk = disk};
    size_t at = position_of(segments, number);
    struct segment **all = segments_data(segments);
    memmove(all + at + 1, all + at, (segments_size(segments) - at) * sizeof(struct segment *));
    all[at] = *segment;
    segments->items.size += sizeof(struct segment *);
    return OK;
}

void segments_forget(struct segments *segments, struct segment *segment)
{
    size_t at = position_of(segments, segment->number);
    struct segment **all = segments_data(segments);
    segments->items.size -= sizeof(struct segment *);
    memmove(all + at, all + at + 1, (segments_size(segments) - at) * sizeof(struct segment *));
    segment->disk->reserve.stored -= segment->bytes;
    segment->disk->counters->damaged_segments -= segment->spoilt;
    segment_drop(segment);
}
