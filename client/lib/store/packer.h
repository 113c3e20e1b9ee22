/* Stores the content of the files of one put. Bytes that the store has at the same place in the
 * same file are not sent again, and the rest are packed into slots, end to end.
 *
 * A long put commits what it has sent from time to time, as leftovers. Only its last change alters
 * any name. */
#pragma once

#include "client/lib/local/source.h"
#include "client/lib/store/edit.h"

/* It starts as zeros but for the first four fields. */
struct packer {
    struct store *store;
    uint64_t total; /* bytes in all, if that is known */
    bool dry;       /* it only compares */
    bool distrusts; /* it takes nothing that is stored for good */

    uint64_t done;
    struct edit edit; /* begun when it is first needed */

    /* Those that earlier puts left, then those that this one has committed, and then one for each
     * extent of the edit. The first kind are looked up in order of name. */
    struct leftovers leftovers;
    size_t inherited, next_inherited, committed;
    struct buffer candidates; /* for the file in hand */
};

/* Finds what earlier puts of `name` left. */
MUST_USE status packer_open(struct packer *packer, const char *name, struct error *error);
void packer_close(struct packer *packer);

/* One reading of a file. */
struct packing {
    struct source *source;
    const char *name;        /* lasts as long as the packer */
    struct listing *listing; /* its last entry gets the size and the runs */
    const struct listing *old_listing;
    const struct entry *old; /* the file that had this name, or NULL */

    bool reused_old;  /* some of that one's bytes were kept */
    bool sent;        /* some bytes were new */
    bool contradicts; /* some differ from what the last reading found */
};

/* Reads the source to its end. Files come in order of name. */
MUST_USE status packer_pack(struct packer *packer, struct packing *packing, struct error *error);
/* Says that the last reading is not to be used as it is. The file may be read again. */
MUST_USE status packer_reject(struct packer *packer, struct error *error);
/* Makes the last change, which puts the entries `next` in place of `old`. */
MUST_USE status packer_finish(struct packer *packer, const struct listing *old,
                              const struct listing *next, struct error *error);
