#include "client/lib/table/input/header.h"

#include <stdio.h>
#include <strings.h>

#include <utf8proc.h>

#include "client/lib/unicode/text.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

#define SUFFIX_BYTES 32
#define LISTED_NAME_BYTES 60

static size_t parse_position(const char *given)
{
    if (strncasecmp(given, "column_", 7) == 0)
        given += 7;
    unsigned long position = given[strspn(given, "0123456789")] ? 0 : strtoul(given, NULL, 10);
    return position <= MAX_COLUMNS ? position : 0;
}

status key_name_set(struct key_name *key, const char *given, struct error *error)
{
    key->given = given;
    key->position = parse_position(given);
    status result = text_normalise_key(text_from(given), true, &key->folded, error);
    if (result == ERR_INVALID || (result == OK && key->folded.size == 0))
        return FAIL(error, ERR_INVALID, "--key needs the name of a column, in UTF-8");
    return result;
}

status key_name_find(struct key_name *key, const ismr_text *names, size_t count, size_t *matches,
                     size_t *column, struct error *error)
{
    ismr_text given = text_trim(text_from(key->given));
    bool exactly = false;
    *matches = 0;
    for (size_t i = 0; i < count; i++) {
        ismr_text name = text_trim(names[i]);
        /* Normalising shrinks no name by this much, so a longer one cannot match. */
        if (name.size > 12 * key->folded.size)
            continue;
        TRY(text_normalise_key(name, true, &key->scratch, error));
        if (!text_equal(text_of(&key->scratch), text_of(&key->folded)))
            continue;
        if (!exactly && text_equal(name, given)) {
            exactly = true;
            *matches = 0;
        }
        if (exactly == text_equal(name, given) && (*matches)++ == 0)
            *column = i;
    }
    return OK;
}

void key_name_free(struct key_name *key)
{
    buffer_free(&key->folded);
    buffer_free(&key->scratch);
}

static int compare_names(const void *left, const void *right)
{
    const ismr_text *a = left, *b = right;
    return a->size != b->size ? (a->size > b->size) - (a->size < b->size)
                              : memcmp(a->data, b->data, a->size);
}

/* A name in the file, and the last number given to one like it. */
struct stem {
    ismr_text name;
    size_t uses;
};

/* Where several stems have this name, the search always finds the same one, so that one counts all
 * their uses. */
static struct stem *find_stem(struct stem *stems, size_t count, ismr_text name)
{
    return bsearch(&name, stems, count, sizeof *stems, compare_names);
}

/* A repeated name gets the next number that yields no name already in the file. Two names made in
 * this way cannot be equal, as they differ in stem or in number. */
status header_send(const struct input_sink *sink, const ismr_text *names, size_t count,
                   size_t key_column, struct error *error)
{
    size_t bytes = count * (sizeof(struct stem) + sizeof(ismr_text) + 2 * SUFFIX_BYTES);
    for (size_t i = 0; names && i < count; i++)
        bytes += names[i].size;
    SCOPED(buffer_free) struct buffer space = {0};
    TRY(buffer_resize(&space, bytes, error));
    struct stem *stems = (struct stem *)space.data;
    ismr_text *distinct = (ismr_text *)(stems + count);

    char *next = (char *)(distinct + count);
    for (size_t i = 0; i < count; i++) {
        ismr_text name = names ? text_trim(names[i]) : text_from("");
        memcpy(next, name.data, name.size);
        next[name.size] = '\0';
        if (name.size == 0)
            name.size = (size_t)snprintf(next, SUFFIX_BYTES, "column_%zu", i + 1);
        stems[i].name = distinct[i] = (ismr_text){next, name.size};
        next += name.size + SUFFIX_BYTES;
    }
    qsort(stems, count, sizeof *stems, compare_names);

    for (size_t i = 0; i < count; i++) {
        ismr_text *name = &distinct[i];
        struct stem *stem = find_stem(stems, count, *name);
        if (!stem || stem->uses++ == 0)
            continue;
        for (;; stem->uses++) {
            char *suffix = (char *)name->data + stem->name.size;
            name->size =
                stem->name.size + (size_t)snprintf(suffix, SUFFIX_BYTES, "_%zu", stem->uses);
            if (!find_stem(stems, count, *name))
                break;
        }
    }
    return sink->header(sink->context, distinct, count, key_column, error);
}

static char *list_name(char *to, ismr_text name)
{
    const uint8_t *bytes = (const uint8_t *)name.data;
    size_t at = 0;
    *to++ = '\'';
    while (at < min64(name.size, LISTED_NAME_BYTES)) {
        utf8proc_int32_t character;
        utf8proc_ssize_t length =
            utf8proc_iterate(bytes + at, (utf8proc_ssize_t)(name.size - at), &character);
        if (length < 0)
            break;
        if (utf8proc_category(character) == UTF8PROC_CATEGORY_CC)
            *to++ = '?';
        else
            to = mempcpy(to, bytes + at, (size_t)length);
        at += (size_t)length;
    }
    return stpcpy(to, at < name.size ? "...'" : "'");
}

void header_list(const ismr_text *names, size_t count, char listing[LISTING_BYTES])
{
    const char *limit = listing + LISTING_BYTES - LISTED_NAME_BYTES - 2 * SUFFIX_BYTES;
    char *to = listing;
    size_t i = 0;
    for (*to = '\0'; i < count && to < limit; i++)
        to = list_name(stpcpy(to, i > 0 ? ", " : ""), text_trim(names[i]));
    if (i < count)
        snprintf(to, SUFFIX_BYTES, " and %zu more", count - i);
}
