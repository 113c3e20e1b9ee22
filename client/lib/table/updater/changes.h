/* All that the rows of a table lack: the keys that an update or the journal has changed, and the
 * entries that those have now. */
#pragma once

#include "client/lib/table/publisher/draft.h"
#include "client/lib/table/publisher/import.h"

#define MAX_JOURNAL_BYTES (32 * KIB) /* every reader fetches it */

/* The caller sets `memory`, and zeros the rest. It must stay in place. */
struct changes {
    struct memory *memory;
    struct manifest last; /* of the version in service */
    struct draft draft;   /* of the next one. Its spill has the changed keys' entries */
    /* The next manifest, were it to have the same rows and no journal. It borrows from `last`. */
    Ismr__Manifest fields;
    uint64_t written_rows, deleted_keys; /* by this update */

    uint8_t salt[SALT_BYTES]; /* private from here on */
    Ismr__Edition first_edition, *only_edition;
    struct import import;
    struct buffer keys, normal, scratch;
};

/* Some of the changed keys, which are in order of hash. */
struct key_range {
    const struct known_key *first, *end;
};

/* Reads the input, if there is a `path`, and joins it and the keys to delete with the journal. */
MUST_USE status changes_read(struct changes *changes, const char *path,
                             const struct options *options, const char *const *deleted,
                             size_t count, struct error *error);
void changes_free(struct changes *changes);

struct key_range changes_keys(const struct changes *changes);
/* Whether changes_cover can tell the hash of an entry in the rows. It cannot in a symmetric table
 * that release 0.1.0 published. */
bool changes_can_hash(const struct changes *changes);
/* Says whether an entry is of a changed key, and gives its hash. For an entry that cannot be
 * hashed, `among` has the keys to try; otherwise it is NULL. */
MUST_USE status changes_cover(struct changes *changes, const uint8_t *body, size_t size,
                              const struct key_range *among, uint32_t *hash, bool *covered,
                              struct error *error);

/* The next version's journal. All zeros is empty. */
struct journal_draft {
    struct buffer tags, notes, entries; /* the last is for sized_append */
    Ismr__Journal message;
};

MUST_USE status journal_draft_add(struct journal_draft *journal, const struct changes *changes,
                                  struct key_range keys, struct error *error);
size_t journal_draft_bytes(const struct journal_draft *journal);
/* For a manifest: NULL if it is empty. It lasts until the draft changes. */
Ismr__Journal *journal_draft_message(struct journal_draft *journal);
void journal_draft_free(struct journal_draft *journal);
