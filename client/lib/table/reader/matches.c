#include "client/lib/table/reader/matches.h"

#include <inttypes.h>

#include <sodium.h>

#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/rows.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"

#define SKIPPED SIZE_MAX

struct sieve {
    struct matches *matches;
    const struct manifest *manifest;
    ismr_text asked; /* trimmed */
    const struct buffer *key;
    const struct key_secret *secret;
    struct buffer plain, their_key;
    bool outdated; /* the entries at hand are the rows', and the journal has the key */
    size_t count;
    uint32_t disputed; /* a character over which versions of utf8proc may disagree, or 0 */
    bool verbatim;     /* a match is spelled as asked */
};

static void sieve_free(struct sieve *sieve)
{
    buffer_free(&sieve->plain);
    buffer_free(&sieve->their_key);
}

static status ill_formed(struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "the table's publisher signed an ill-formed entry");
}

static status compare_key(struct sieve *sieve, ismr_text theirs, bool *equal, struct error *error)
{
    struct buffer *normal = &sieve->their_key;
    status result = text_normalise_key(theirs, sieve->manifest->fields->ignore_case, normal, error);
    if (result != OK)
        return result == ERR_INVALID ? ill_formed(error) : result;
    *equal = text_equal(text_of(normal), text_of(sieve->key));
    if (!*equal && sieve->manifest->gap.newer && !sieve->disputed)
        sieve->disputed = unicode_may_become(normal, sieve->key);
    return OK;
}

static status sift(void *context, const uint8_t *body, size_t size, struct error *error)
{
    struct sieve *sieve = context;
    const Ismr__Manifest *fields = sieve->manifest->fields;
    if (sieve->manifest->symmetric) {
        TRY(buffer_reserve(&sieve->plain, size, error));
        if (!entry_unseal(sieve->plain.data, body, size, sieve->secret))
            return OK;
        body = sieve->plain.data;
        size -= ENTRY_OVERHEAD_BYTES;
    }
    ismr_text *values = (ismr_text *)(void *)sieve->matches->values.data;
    if (!entry_decode(body, size, values, fields->n_columns))
        return ill_formed(error);
    /* A sealed entry opens only for its own key, as the publisher's utf8proc normalised it. */
    bool equal = sieve->manifest->symmetric;
    if (!equal)
        TRY(compare_key(sieve, values[fields->key_column], &equal, error));
    if (!equal || sieve->outdated)
        return OK;
    for (size_t i = 0; i < fields->n_columns; i++)
        if (!text_is_utf8(values[i]))
            return ill_formed(error);
    ismr_text spelled = text_trim(values[fields->key_column]);
    sieve->verbatim |= text_equal(spelled, sieve->asked);
    sieve->count++;
    return sized_append(&sieve->matches->bodies, body, size, error);
}

/* The rows and the whole journal are sifted for every key, so that the time taken does not show
 * whether the key is among the few that have changed. */
static status sift_all(struct sieve *sieve, uint8_t *window, struct error *error)
{
    const struct manifest *manifest = sieve->manifest;
    uint8_t tag[TAG_BYTES];
    key_tag(tag, manifest->key_salt, manifest->symmetric ? NULL : sieve->key, sieve->secret);
    sieve->outdated = journal_has(manifest->fields->journal, tag);
    sodium_memzero(tag, sizeof tag);
    TRY(rows_parse(window, manifest->fields->window, manifest->row_bytes, sift, sieve, error));
    sieve->outdated = false;
    struct reader entries = journal_entries(manifest->fields->journal);
    size_t size;
    for (const uint8_t *body; (body = sized_next(&entries, &size));)
        TRY(sift(sieve, body, size, error));
    return OK;
}

status matches_add(struct matches *matches, const struct manifest *manifest, ismr_text asked,
                   const struct buffer *key, const struct key_secret *secret, uint8_t *window,
                   struct error *error)
{
    SCOPED(sieve_free)
    struct sieve sieve = {.matches = matches,
                          .manifest = manifest,
                          .asked = text_trim(asked),
                          .key = key,
                          .secret = secret};
    sieve.disputed = unicode_dispute(asked, key, manifest->fields->ignore_case, manifest->gap);
    TRY(buffer_resize(&matches->values, manifest->fields->n_columns * sizeof(ismr_text), error));
    TRY(sift_all(&sieve, window, error));
    TRY(buffer_append(&matches->counts, &sieve.count, sizeof sieve.count, error));
    struct doubt *doubt = sieve.verbatim ? &matches->partial : &matches->unanswered;
    if (sieve.disputed && doubt->key == 0)
        *doubt = (struct doubt){matches->counts.size / sizeof(size_t), sieve.disputed};
    return OK;
}

status matches_skip(struct matches *matches, struct error *error)
{
    return buffer_append(&matches->counts, &(size_t){SKIPPED}, sizeof(size_t), error);
}

static size_t count_of(const struct matches *matches, size_t key)
{
    return ((const size_t *)(void *)matches->counts.data)[key];
}

status matches_check_skipped(const struct matches *matches, struct observer *observer,
                             struct error *error)
{
    size_t skipped = 0;
    for (size_t i = 0; i < matches->counts.size / sizeof(size_t); i++) {
        if (count_of(matches, i) != SKIPPED)
            continue;
        skipped++;
        observer_notice(observer, "key number %zu found no place in its batch", i + 1);
    }
    if (skipped == 0)
        return OK;
    return FAIL(error, ERR_UNAVAILABLE,
                "%zu of the keys could not be fetched beside the others, and are left out. Look "
                "them up apart; a lookup that follows at once may tell the daemon why",
                skipped);
}

status matches_check_doubts(const struct matches *matches, const struct manifest *manifest,
                            struct observer *observer, struct error *error)
{
    const char *theirs = manifest->fields->utf8proc;
    if (matches->unanswered.key > 0)
        return FAIL(
            error, ERR_INVALID,
            "cannot tell whether key number %zu is in the table: versions of Unicode differ "
            "over U+%04" PRIX32 ", and this machine has utf8proc %s while the publisher%s"
            "%.32s. %s",
            matches->unanswered.key, matches->unanswered.character, unicode_library(),
            theirs[0] ? " had " : "'s is not recorded", theirs,
            theirs[0]
                ? "Look it up with the publisher's version, or have the table published with yours"
                : "Have the table published again by ismr 0.2 or later");
    if (matches->partial.key > 0)
        observer_notice(observer,
                        "key number %zu was found as it is spelled, but rows with another spelling "
                        "may be missing: versions of Unicode differ over U+%04" PRIX32
                        ", and the publisher's may not be this machine's",
                        matches->partial.key, matches->partial.character);
    return OK;
}

/* Sets `values` to those of the next rows, each with a NUL after it. */
static status spell_out(struct matches *matches, struct reader *bodies, size_t rows, size_t columns,
                        struct error *error)
{
    TRY(buffer_resize(&matches->values, rows * columns * sizeof(ismr_text), error));
    ismr_text *values = (ismr_text *)(void *)matches->values.data;
    size_t before = bodies->size;
    for (size_t row = 0; row < rows; row++) {
        size_t size = 0;
        const uint8_t *body = sized_next(bodies, &size);
        if (!entry_decode(body, size, values + row * columns, columns))
            return ill_formed(error);
    }
    matches->text.size = 0;
    TRY(buffer_resize(&matches->text, before - bodies->size + rows * columns, error));
    char *text = (char *)matches->text.data;
    for (size_t i = 0; i < rows * columns; text += values[i++].size + 1)
        values[i].data = memcpy(text, values[i].data, values[i].size);
    return OK;
}

status matches_report(struct matches *matches, const struct manifest *manifest,
                      const char *const *keys, ismr_match_fn *callback, void *context,
                      struct error *error)
{
    struct reader bodies = {matches->bodies.data, matches->bodies.size, false};
    for (size_t i = 0; i < matches->counts.size / sizeof(size_t); i++) {
        ismr_match match = {.key = {keys[i], strlen(keys[i])},
                            .column_count = manifest->fields->n_columns,
                            .columns = manifest->columns};
        if ((match.row_count = count_of(matches, i)) == SKIPPED)
            continue;
        TRY(spell_out(matches, &bodies, match.row_count, match.column_count, error));
        match.values = (const ismr_text *)(void *)matches->values.data;
        if (callback && callback(context, &match) != 0)
            return FAIL(error, ERR_UNAVAILABLE, "interrupted");
    }
    return OK;
}

void matches_free(struct matches *matches)
{
    buffer_free(&matches->counts);
    buffer_free(&matches->bodies);
    buffer_free(&matches->values);
    buffer_free(&matches->text);
    *matches = (struct matches){0};
}
