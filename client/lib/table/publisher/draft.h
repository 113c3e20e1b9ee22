/* One version of a table, from its entries to its place on the daemons. */
#pragma once

#include "client/lib/replication/change.h"
#include "client/lib/table/format/manifest.h"
#include "client/lib/table/publisher/settings.h"
#include "client/lib/table/publisher/spill.h"

/* The caller sets `settings`, `scheme`, `collude` and what `spill` needs, and zeros the rest. */
struct draft {
    struct settings settings;
    const struct pir_scheme *scheme;
    unsigned collude;
    struct spill spill;
    char scratch[PATH_MAX]; /* may back the spill's path */

    struct signer signer;
    struct buffer label;
    struct manifest manifest;
};

/* Readies the spill of a draft that is all zeros. */
MUST_USE status draft_open(struct draft *draft, struct memory *memory, struct error *error);
/* Reads the input whole, and then does as draft_lay_out. */
MUST_USE status draft_make(struct draft *draft, const struct record *record, const char *path,
                           struct error *error);
/* Lays the spill's entries out, with one part in `spare` of each row left free for updates. It then
 * does as draft_sign, with the fields of that layout in the place of any in `fields`. */
MUST_USE status draft_lay_out(struct draft *draft, const struct record *record,
                              Ismr__Manifest fields, unsigned spare, struct error *error);
/* Sets the label and the manifest to `fields`, as the version after the record's. */
MUST_USE status draft_sign(struct draft *draft, const struct record *record, Ismr__Manifest fields,
                           struct error *error);
/* The report of a draft that is laid out: what it costs to store, and to look up one key. */
ismr_published draft_costs(const struct draft *draft);
/* Sends all slots of a draft that is laid out, in a change that replaces the table. */
MUST_USE status draft_upload(struct draft *draft, struct change *change, struct error *error);
void draft_free(struct draft *draft);
