/* What the publisher signs about one version of a table, and the signatures on its slots. */
#pragma once

#include "client/lib/ismr.h"
#include "client/lib/table/format/descriptor.h"
#include "client/lib/unicode/normal.h"
#include "common/base/signer.h"
#include "common/pir/pir.h"
#include "proto/table.pb-c.h"

#define MANIFEST_FORMAT 2
#define SALT_BYTES 32
#define SIGNATURE_BYTES 64
#define MAX_WINDOW_BYTES ((uint64_t)4 << 30)

/* All zeros is empty. */
struct manifest {
    Ismr__Manifest *fields; /* checked, so that they can be used as they are */
    uint8_t signing_key[KEY_BYTES];
    struct url *servers; /* as many as the shape says */
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    bool symmetric;
    /* How the publisher's utf8proc differs from ours; all zeros if that cannot matter to any
     * key. */
    struct unicode_gap gap;
    size_t row_bytes; /* a slot without its signature */
    uint32_t stripes; /* the codewords, if the scheme has a code; otherwise 1 */
    uint64_t slots;   /* how many each daemon stores */
    uint64_t fetched; /* the rows that are fetched for each key */
    ismr_text *columns;
    struct buffer names; /* backs `columns` */
    uint32_t *bin_ends;  /* for each row, the bins that start in it or before */
    const uint8_t *key_salt;
    uint16_t *row_editions; /* for each row, its place in `editions`; NULL if all have the first */
};

/* Replaces the content of `label` with the signed manifest: `fields`, with these servers, in the
 * oldest format that has them all. */
MUST_USE status manifest_sign(const Ismr__Manifest *fields, const struct url *servers,
                              unsigned count, const struct signer *signer, struct buffer *label,
                              struct error *error);
/* Fills an empty manifest from a label that may be hostile; free it even after a failure.
 * ERR_CORRUPT unless `signing_key` signed it for the table `id`, and it makes sense; ERR_INVALID if
 * its format is newer. */
MUST_USE status manifest_open(struct manifest *manifest, const uint8_t *label, size_t size,
                              const uint8_t id[ID_BYTES], const uint8_t signing_key[KEY_BYTES],
                              struct error *error);
/* Like manifest_open, but for a packed Manifest alone: it checks neither a signature nor an id. */
MUST_USE status manifest_decode(struct manifest *manifest, const uint8_t *data, size_t size,
                                struct error *error);
void manifest_free(struct manifest *manifest);

/* The first row of the window that holds the entries of a key with this hash. */
uint32_t manifest_locate(const struct manifest *manifest, uint32_t hash);

/* Whether a reader downloads the table, as that is less than the queries for `keys` and the hint.
 */
bool manifest_is_downloaded(const struct manifest *manifest, size_t keys);

/* The version and the salt that a slot is signed under. The salt is borrowed. */
Ismr__Edition slot_edition(const struct manifest *manifest, uint64_t index);
/* Those of the slots that were written last. Two manifests that agree on them have the same slots.
 */
Ismr__Edition manifest_latest_edition(const struct manifest *manifest);

/* slot_sign writes the signature into the end of the slot. Both functions are safe on many threads
 * at once. */
void slot_sign(const struct manifest *manifest, const struct signer *signer, uint64_t index,
               uint8_t *slot);
bool slot_verify(const struct manifest *manifest, uint64_t index, const uint8_t *slot);
