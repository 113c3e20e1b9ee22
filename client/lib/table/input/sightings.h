/* Lines that the publisher should hear about, in one notice however many they are. */
#pragma once

#include "client/lib/table/input/lines.h"

/* All zeros is none. */
struct sightings {
    uint64_t count, first_line;
};

static inline void sighting_add(struct sightings *sightings, uint64_t line)
{
    if (sightings->count++ == 0)
        sightings->first_line = line;
}

/* Gives the notice "FILE, line 3 and 7 more: WHAT", if there are any. */
void sightings_report(const struct sightings *sightings, const struct lines *lines,
                      const char *what);
