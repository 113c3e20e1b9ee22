#include "client/lib/unicode/normal.h"

#include <utf8proc.h>

#include "client/lib/unicode/age.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"
#include "common/text/utf8.h"

/* Some releases of utf8proc, against the standard, drop this Hangul vowel after a syllable. */
#define HANGUL_O_YAE 0x11a7
/* Unicode keeps these blocks for emoji and other symbols, which neither compose nor have case. */
#define FIRST_PICTOGRAPH 0x1f000
#define LAST_PICTOGRAPH 0x1faff

/* This avoids utf8proc_map, which would free its copies of a secret unwiped. */
static status compose(const uint8_t *bytes, size_t size, utf8proc_option_t options,
                      struct buffer *out, struct error *error)
{
    options |= UTF8PROC_STABLE | UTF8PROC_COMPOSE;
    utf8proc_ssize_t room, count = (utf8proc_ssize_t)size;
    out->size = 0;
    do {
        room = count;
        TRY(buffer_reserve(out, ((size_t)room + 1) * sizeof(utf8proc_int32_t), error));
        count = utf8proc_decompose(bytes, (utf8proc_ssize_t)size, (utf8proc_int32_t *)out->data,
                                   room, options);
    } while (count > room);
    if (count >= 0)
        count = utf8proc_reencode((utf8proc_int32_t *)out->data, count, options);
    if (count < 0)
        return FAIL(error, ERR_INVALID, "a key is not valid UTF-8; convert it to UTF-8");
    out->size = (size_t)count;
    return OK;
}

status unicode_normalise(ismr_text text, bool fold, struct buffer *out, struct error *error)
{
    if (!fold)
        return compose((const uint8_t *)text.data, text.size, 0, out, error);
    /* Case folding turns the accent U+0345 into a letter, which would fix its place among the other
     * accents. So put those in canonical order first. */
    SCOPED(buffer_free) struct buffer ordered = {0};
    TRY(compose((const uint8_t *)text.data, text.size, 0, &ordered, error));
    return compose(ordered.data, ordered.size, UTF8PROC_CASEFOLD, out, error);
}

const char *unicode_library(void)
{
    return utf8proc_version();
}

struct unicode_gap unicode_gap_to(const char *library)
{
    int order = strverscmp(library, unicode_library());
    struct unicode_gap gap = {.older = (order < 0), .newer = (order > 0)};
    return library[0] ? gap : UNICODE_ANY_GAP;
}

/* Takes the next character of text that is not empty. A byte that is not UTF-8 gives U+FFFD. */
static utf8proc_int32_t take_character(struct reader *text)
{
    utf8proc_int32_t character = text->data[0];
    utf8proc_ssize_t length =
        character < 0x80 ? 1
                         : utf8proc_iterate(text->data, (utf8proc_ssize_t)text->size, &character);
    reader_take(text, length > 0 ? (size_t)length : 1);
    return length > 0 ? character : 0xfffd;
}

/* Whether every version treats the character alike. */
static bool is_settled(utf8proc_int32_t character)
{
    return (character >= FIRST_PICTOGRAPH && character <= LAST_PICTOGRAPH) ||
           unicode_13_has((uint32_t)character);
}

static bool is_unknown(utf8proc_int32_t character)
{
    return utf8proc_category(character) == UTF8PROC_CATEGORY_CN && !is_settled(character);
}

/* Whether our utf8proc may reorder, decompose or fold the character, which a version that lacks it
 * would leave alone. */
static bool is_active(utf8proc_int32_t character, bool fold)
{
    utf8proc_int32_t first = character;
    int boundary = 0;
    utf8proc_option_t options = UTF8PROC_DECOMPOSE | (fold ? UTF8PROC_CASEFOLD : 0);
    return utf8proc_get_property(character)->combining_class != 0 ||
           utf8proc_decompose_char(character, &first, 1, options, &boundary) != 1 ||
           first != character;
}

static bool is_disputed(utf8proc_int32_t character, bool fold, struct unicode_gap gap)
{
    if (character == HANGUL_O_YAE || (gap.newer && is_unknown(character)))
        return true;
    if (!gap.older)
        return false;
    /* An old letter can gain a partner in the other case, which an older version keeps apart. */
    if (fold &&
        ((utf8proc_toupper(character) != character && !is_settled(utf8proc_toupper(character))) ||
         (utf8proc_tolower(character) != character && !is_settled(utf8proc_tolower(character)))))
        return true;
    return !is_settled(character) && is_active(character, fold);
}

static uint32_t first_disputed(struct reader text, bool fold, struct unicode_gap gap)
{
    reader_take(&text, ascii_prefix(text.data, text.size));
    while (text.size > 0) {
        utf8proc_int32_t character = take_character(&text);
        if (character >= 0x80 && is_disputed(character, fold, gap))
            return (uint32_t)character;
    }
    return 0;
}

uint32_t unicode_dispute(ismr_text text, const struct buffer *normal, bool fold,
                         struct unicode_gap gap)
{
    if (!gap.older && !gap.newer)
        return 0;
    uint32_t found =
        first_disputed((struct reader){(const uint8_t *)text.data, text.size, false}, fold, gap);
    /* Characters that are each left alone can compose into a new one, which shows in the result. */
    return found ? found
                 : first_disputed((struct reader){normal->data, normal->size, false}, fold, gap);
}

/* Whether a newer Unicode could give this letter a capital, which would then fold to it. Case pairs
 * never change, so only a letter with no capital can gain one. */
static bool may_gain_partner(utf8proc_int32_t character)
{
    utf8proc_category_t kind = utf8proc_category(character);
    return character >= 0x80 && (kind == UTF8PROC_CATEGORY_LL || kind == UTF8PROC_CATEGORY_LO) &&
           utf8proc_toupper(character) == character;
}

uint32_t unicode_may_become(const struct buffer *other, const struct buffer *normal)
{
    struct reader from = {other->data, other->size, false},
                  to = {normal->data, normal->size, false};
    uint32_t found = 0;
    while (from.size > 0 && to.size > 0) {
        utf8proc_int32_t theirs = take_character(&from), ours = take_character(&to);
        if (theirs == ours)
            continue;
        if (!may_gain_partner(ours) || !is_unknown(theirs))
            return 0;
        found = (uint32_t)theirs;
    }
    return from.size == 0 && to.size == 0 ? found : 0;
}
