/* One version of a table, read and laid out but not yet sent anywhere. */
#pragma once

#include "client/lib/home/record.h"
#include "client/lib/table/format/manifest.h"
#include "client/lib/table/publisher/settings.h"
#include "client/lib/table/publisher/spill.h"

/* The caller sets `settings`, `scheme`, `collude` and what `spill` needs, and zeros the rest. */
struct draft {
    struct settings settings;
    const struct pir_scheme *scheme;
    unsigned collude;
    struct spill spill;

    struct signer signer;
    struct buffer label;
    struct manifest manifest;
};

/* Reads the input whole, and signs the manifest of the version after the record's. */
MUST_USE status draft_make(struct draft *draft, const struct record *record, const char *path,
                           struct error *error);
/* The report of a made draft: what it costs to store, and to look up one key. */
ismr_published draft_costs(const struct draft *draft);
void draft_free(struct draft *draft);
