/* All that differs between stores and tables in status, verify, repair, drills and the replacing of
 * keys. The code for those commands treats the two alike, and calls through a `struct kind`. */
#pragma once

#include "client/lib/upkeep/checkup.h"

struct kind {
    /* Gives the name of its scheme, as a literal, and how many sound answers a private read needs.
     */
    status (*describe)(const struct record *record, const char **scheme, unsigned *quorum,
                       struct error *error);
    /* Leaves a thief of the keyring with no key that opens it. NULL if it has no such key. */
    status (*rekey)(struct memory *memory, struct error *error);

    /* The steps of a checkup, in order. All but `check` and `remedy` may be NULL. */

    /* Whether a copy that has missed changes may still hold slots that are of use. */
    bool old_copies_help;
    /* Loads what the slots are checked against. */
    status (*load)(struct checkup *checkup, struct error *error);
    /* In a repair, brings up to date the replicas that are merely behind. Sets `*enough` if there
     * is then no need for `check`. */
    status (*catch_up)(struct checkup *checkup, bool *enough, struct error *error);
    /* Judges every slot of the replicas and, in a repair, mends them or stages what does. It is
     * called again if a daemon drops out. */
    status (*check)(struct checkup *checkup, struct error *error);
    /* In a repair, changes the record's label if the repair has outdated it. */
    status (*relabel)(struct checkup *checkup, struct error *error);
    /* Says what the lost slots held, and adds to them those that earlier repairs gave up. */
    status (*list_losses)(struct checkup *checkup, struct error *error);
    /* What the owner should do about lost slots, when every daemon has answered. */
    const char *(*remedy)(const struct checkup *checkup);
};

const struct kind *kind_of(const struct record *record);
