#include "client/lib/table/input/sightings.h"

#include <inttypes.h>
#include <stdio.h>

void sightings_report(const struct sightings *sightings, const struct lines *lines,
                      const char *what)
{
    char more[40] = "";
    if (sightings->count > 1)
        snprintf(more, sizeof more, " and %" PRIu64 " more", sightings->count - 1);
    if (sightings->count > 0)
        observer_notice(lines->observer, "%s, line %" PRIu64 "%s: %s", lines->name,
                        sightings->first_line, more, what);
}
