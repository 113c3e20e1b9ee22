/* The manifests that a table's daemons show a reader, and the choice of a version among them.
 * docs/tables.md states the rule, under "Which version a reader takes". */
#pragma once

#include "client/lib/table/format/manifest.h"
#include "client/lib/transport/round.h"

/* The caller sets the first three fields, and zeros the rest. */
struct offers {
    const struct descriptor *descriptor;
    uint64_t floor;      /* the oldest version to accept; it rises as manifests prove later ones */
    struct buffer known; /* the label that the daemons were told not to send, if any */

    /* After offers_weigh. Both are NULL if no daemon shows a version that may be accepted. */
    const struct manifest *best;            /* the version to read */
    const struct manifest *newest;          /* which may be one that too few daemons serve */
    const struct manifest *of[MAX_SERVERS]; /* NULL for a daemon that has shown no usable one */
    uint32_t unreadable;                    /* the daemons whose manifest needs a newer ismr */

    uint32_t confirmed; /* for each confirmed content, some daemons that showed its confirmation */
    struct manifest opened[MAX_SERVERS]; /* backs `of`, where equal labels share one manifest */
};

/* Reads the new answers in a round of GetStatus, and chooses again. A daemon that shows no usable
 * manifest is rejected in the round. */
MUST_USE status offers_weigh(struct offers *offers, struct round *round, struct error *error);
/* The label that shows a manifest which some daemon has offered in the round. */
ProtobufCBinaryData offers_label(const struct offers *offers, const struct round *round,
                                 const struct manifest *manifest);
/* The daemons that show the same content as `manifest`, whichever servers their labels list. */
uint32_t offers_holders(const struct offers *offers, const struct manifest *manifest);
/* The manifest's shape, at no lower a threshold than the descriptor's. */
struct pir_shape offers_shape(const struct offers *offers, const struct manifest *manifest);
/* Whether `best`, which must be set, can be read without waiting for the `late` daemons. */
bool offers_suffice(const struct offers *offers, uint32_t late);
/* Whether the version in service may be one that only a newer ismr can read. */
bool offers_need_upgrade(const struct offers *offers);
/* Frees the manifests, and keeps the caller's fields for another round. */
void offers_forget(struct offers *offers);
