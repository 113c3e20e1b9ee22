#include "daemon/storage/run_tags.h"

#define PAGE_BYTES (4 * KIB)

status run_tag(const struct layout *layout, const uint8_t key[CHECKSUM_KEY_BYTES],
               struct tagger *tagger, const uint8_t *data, struct run *run, struct error *error)
{
    *run = (struct run){.number = run->number};
    for (size_t at = 0; at < layout->run_bytes; at += PAGE_BYTES) {
        size_t size = min64(layout->run_bytes - at, PAGE_BYTES);
        run->bytes += is_filled(data + at, size, 0) ? 0 : size;
    }
    for (; run->bytes > 0 && run->units < layout->units; run->units++)
        TRY(tagger_tag(tagger, key, run->number * layout->units + run->units,
                       data + run->units * layout->unit_bytes, layout->unit_bytes,
                       run->tags[run->units], error));
    return OK;
}
